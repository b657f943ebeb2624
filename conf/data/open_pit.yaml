# An open-pit mine: 17,622 NPZ files in five class folders.
# Download and unpack doi:10.6084/m9.figshare.34128987.
name: open_pit
path: ???

# The windows. null takes each from the records.
sampling_rate: null
window_s: null
components: null
max_records: null
