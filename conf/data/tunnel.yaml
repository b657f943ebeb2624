# A simulated tunnel, with the sizes of Ma et al. 2023: 13,824 records of 30,000 samples at 6 kHz,
# with six sensors per event.
name: tunnel
seed: 0  # The seed of the simulator, which is separate from the seed of the run.
mix: daily  # The mix of classes: daily, or one of the test sets kinds, similar and events.
window_s: null  # null keeps the whole record.
sampling_rate: null  # Resample to this rate in Hz. null keeps the original rate.
components: null  # The components to keep, such as [Z]. null keeps all.
max_records: null  # Keep at most this many records, in whole events.
