# Rutford Ice Stream: one hour of icequakes, six vertical sensors, 1 kHz.
name: rutford
window_s: 2.0
lead_s: 0.1          # the step back from the onset
jitter_s: 0.5        # and up to this much more, so that no sample marks an event
sta_s: 0.05           # LTA is ten times this
threshold: 3.0
search_s: [0.5, 2.0]  # earliest and latest onset after the origin
sampling_rate: null  # Hz; null keeps the data's own
components: null     # such as [Z]; null keeps them all
max_records: null    # keep fewer records, as whole events
