# Simulated. Wei's shape: 2,000 events + 2,000 blasts at 6 kHz, of varied length.
name: hardrock_mine
seed: 0              # the simulator's own, apart from the run's
window_s: null       # null keeps the whole record
sampling_rate: null  # Hz; null keeps the data's own
components: null     # such as [Z]; null keeps them all
max_records: null    # keep fewer records, as whole events
