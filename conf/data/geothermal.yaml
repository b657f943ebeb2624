# Simulated. Kim's shape: 99 + 99 windows of 3 x 1,001 samples at 500 Hz.
name: geothermal
seed: 0              # the simulator's own, apart from the run's
window_s: null       # null keeps the whole record
sampling_rate: null  # Hz; null keeps the data's own
components: null     # such as [Z]; null keeps them all
max_records: null    # keep fewer records, as whole events
