# Your own records, in one folder per class: <path>/event/..., <path>/noise/...
name: folder
path: ???

# What to assume for files that do not state it. See docs/formats.md.
rate: null  # The sampling rate in Hz.
encoding: null  # A code page, such as gbk.
date_order: null  # dmy, mdy or ymd.
timezone: null  # Such as +08:00.
component_order: null  # For channels whose names give no direction, such as ENZ.
time_axis: null  # The axis of a table or array along which time runs: first, last or wrapped.

# The shape of the windows. A null value is taken from the records.
sampling_rate: null
window_s: null
components: null
max_records: null
