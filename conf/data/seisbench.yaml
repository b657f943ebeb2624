# A folder in SeisBench's format, such as one that `quakesift import` wrote.
name: seisbench
path: ???
rate: null  # Hz, if the data set stores none

# The windows. null takes each from the records.
sampling_rate: null
window_s: null
components: null
max_records: null
