# A simulated hard-rock mine, with the sizes of Wei et al. 2020: 2,000 records of events and 2,000
# of blasts, at 6 kHz and of varying length.
name: hardrock_mine
seed: 0  # The seed of the simulator, which is separate from the seed of the run.
window_s: null  # null keeps the whole record.
sampling_rate: null  # Resample to this rate in Hz. null keeps the original rate.
components: null  # The components to keep, such as [Z]. null keeps all.
max_records: null  # Keep at most this many records, in whole events.
