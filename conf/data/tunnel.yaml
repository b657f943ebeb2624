# Simulated. Ma's shape: 13,824 records of 30,000 samples at 6 kHz, six sensors an event.
name: tunnel
seed: 0              # the simulator's own, apart from the run's
mix: daily           # or the test sets: kinds, similar, events
window_s: null       # null keeps the whole record
sampling_rate: null  # Hz; null keeps the data's own
components: null     # such as [Z]; null keeps them all
max_records: null    # keep fewer records, as whole events
