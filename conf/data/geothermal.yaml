# A simulated geothermal field, with the sizes of Kim et al. 2021: 99 event windows and 99 noise
# windows, each of 3 x 1,001 samples at 500 Hz.
name: geothermal
seed: 0  # The seed of the simulator, which is separate from the seed of the run.
window_s: null  # null keeps the whole record.
sampling_rate: null  # Resample to this rate in Hz. null keeps the original rate.
components: null  # The components to keep, such as [Z]. null keeps all.
max_records: null  # Keep at most this many records, in whole events.
