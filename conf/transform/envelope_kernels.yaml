# Random kernels as in ROCKET (Dempster et al. 2020), applied to the envelopes of frequency bands.
band_envelopes: {}
random_kernels:
  kernels: 64  # The number of kernels per dilation.
