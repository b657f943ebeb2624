# Peng et al. 2026: microseismic events, blasts and noise in a mine, four traces each at 10 kHz.
# Download the two .pkl files of doi:10.5281/zenodo.15654539 into one folder.
name: peng2026
path: ???

# The windows. null takes each from the records.
sampling_rate: null
window_s: null
components: null
max_records: null
