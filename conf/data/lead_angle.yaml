# Acoustic emission of 514 pencil leads, broken at six angles; 10 MHz.
# Each class is one recording run. The records have an order and no clock time: use protocol=ordered.
name: lead_angle
window_s: null       # null keeps all 1,024 samples
sampling_rate: null  # Hz; null keeps the data's own
components: null     # such as [Z]; null keeps them all
max_records: null    # keep fewer records, as whole events
