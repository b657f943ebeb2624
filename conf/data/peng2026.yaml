# Real data from a mine (Peng et al. 2026): microseismic events, blasts and noise, each with four
# traces at 10 kHz. Download Data&Network_MPA_SincNet.zip from doi:10.5281/zenodo.15654539.
# `path` is that file, or a folder that contains it, packed or unpacked.
name: peng2026
path: ???

# The shape of the windows. A null value is taken from the records.
sampling_rate: null
window_s: null
components: null
max_records: null
