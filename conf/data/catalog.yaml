# Your continuous records, cut into event windows and noise windows at the times of a catalogue.
# An STA/LTA trigger finds the onset of each event.
name: catalog
path: ???  # A file, a folder, or a list of them.
catalog: ???  # A table with a time column, or a QuakeML file.
window_s: null  # The window length. null estimates it from the average envelope of the events.
search_s: null  # The earliest and latest onset after a catalogue time. null estimates them too.
lead_s: null  # How long before the onset an event window starts. null is 5% of the window.
jitter_s: 0.0  # A random extra lead of up to this length. Use it for events near the noise level.
sta_s: null  # The STA length. The LTA is ten times as long. null is 5% of the window.
threshold: 3.0  # The STA/LTA ratio that triggers.
# Whether a noise window ends before the earliest possible onset, instead of the onset that was
# found. Use true for weak events, whose P wave the trigger may miss.
noise_before_search: false

# What to assume for files that do not state it. See docs/formats.md.
rate: null  # The sampling rate in Hz.
encoding: null  # A code page, such as gbk.
date_order: null  # dmy, mdy or ymd.
timezone: null  # Such as +08:00.
component_order: null  # For channels whose names give no direction, such as ENZ.
time_axis: null  # The axis of a table or array along which time runs: first, last or wrapped.

sampling_rate: null  # Resample to this rate in Hz. null keeps the original rate.
components: null  # The components to keep, such as [Z]. null keeps all.
max_records: null  # Keep at most this many records, in whole events.
