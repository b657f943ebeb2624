# Station SUR in Gujarat: 343 events labelled earthquake and 328 labelled blast, 50 Hz.
# The labels are doubtful, so a score is no evidence of physical discrimination: see docs/data.md.
name: gujarat
window_s: null       # from the record's start; null keeps all 200 s, with P near 20 s
sampling_rate: null  # Hz; null keeps the data's own
components: null     # such as [Z]; null keeps them all
max_records: null    # keep fewer records, as whole events
