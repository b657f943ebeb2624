# A simulated coal mine, with the sizes of Fan et al. 2022: 54 events and 54 other records, each of
# 7,000 samples at 1 kHz.
name: coal_mine
seed: 0  # The seed of the simulator, which is separate from the seed of the run.
window_s: null  # null keeps the whole record.
sampling_rate: null  # Resample to this rate in Hz. null keeps the original rate.
components: null  # The components to keep, such as [Z]. null keeps all.
max_records: null  # Keep at most this many records, in whole events.
