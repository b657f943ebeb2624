# Your own function that returns a quakesift.Dataset. See docs/your-method.md.
_target_: ???
# The shape of the windows. A null value is taken from the data set.
sampling_rate: null
window_s: null
components: null
max_records: null
