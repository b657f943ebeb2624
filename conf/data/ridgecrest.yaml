# Real data from Ridgecrest, 4 July 2019: 80 minutes of a dense earthquake sequence, 11
# three-component stations, 100 Hz. Where no quiet window exists, a noise window is one that
# contains no catalogued onset.
name: ridgecrest
window_s: 6.0
lead_s: 0.4  # How long before the onset an event window starts.
jitter_s: 1.0  # A random extra lead of up to this length, so the onset is not at a fixed sample.
sta_s: 0.3  # The STA length of the trigger that finds the onset. The LTA is ten times as long.
threshold: 3.0  # The STA/LTA ratio that triggers.
search_s: [2.0, 11.0]  # The earliest and latest onset, in seconds after the origin time.
sampling_rate: null  # Resample to this rate in Hz. null keeps the original rate.
components: null  # The components to keep, such as [Z]. null keeps all.
max_records: null  # Keep at most this many records, in whole events.
