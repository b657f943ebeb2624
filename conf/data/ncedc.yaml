# Northern California: 154 earthquakes, three components, 100 Hz.
name: ncedc
window_s: 10.0
lead_s: 0.5          # the step back from the onset
sta_s: 0.5           # LTA is ten times this
threshold: 3.0
search_s: [-1.0, 3.0]  # earliest and latest onset after the P pick
sampling_rate: null  # Hz; null keeps the data's own
components: null     # such as [Z]; null keeps them all
max_records: null    # keep fewer records, as whole events
