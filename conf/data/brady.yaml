# Real data from the Brady geothermal field: 59 events, one three-component station, 500 Hz.
name: brady
window_s: 2.0
lead_s: 0.1  # How long before the onset an event window starts.
sta_s: 0.1  # The STA length of the trigger that finds the onset. The LTA is ten times as long.
threshold: 3.0  # The STA/LTA ratio that triggers.
search_s: [0.3, 2.0]  # The earliest and latest onset, in seconds after the origin time.
sampling_rate: null  # Resample to this rate in Hz. null keeps the original rate.
components: null  # The components to keep, such as [Z]. null keeps all.
max_records: null  # Keep at most this many records, in whole events.
