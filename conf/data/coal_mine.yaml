# Simulated. Fan's shape: 54 + 54 records of 7,000 samples at 1 kHz.
name: coal_mine
seed: 0              # the simulator's own, apart from the run's
window_s: null       # null keeps the whole record
sampling_rate: null  # Hz; null keeps the data's own
components: null     # such as [Z]; null keeps them all
max_records: null    # keep fewer records, as whole events
