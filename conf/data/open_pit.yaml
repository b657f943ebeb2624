# Real data from an open-pit mine: 17,622 NPZ files in five class folders.
# Download and unpack doi:10.6084/m9.figshare.34128987, and give the folder as `path`.
name: open_pit
path: ???

# The shape of the windows. A null value is taken from the records.
sampling_rate: null
window_s: null
components: null
max_records: null
