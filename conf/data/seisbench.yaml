# A folder in the format of SeisBench, such as one that `quakesift import` wrote.
name: seisbench
path: ???

# What to assume if the data set does not state it.
rate: null  # The sampling rate in Hz.
component_order: null  # Such as ENZ.
time_axis: null  # first or last.

# The shape of the windows. A null value is taken from the records.
sampling_rate: null
window_s: null
components: null
max_records: null
