band_envelopes: {}
random_kernels:
  kernels: 64  # at each dilation
