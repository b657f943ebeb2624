# Wavelet scattering with the settings of Fan et al. 2022.
scattering:
  invariance_s: null  # The time that a frame averages over. null is 6/7 of the window: 6 s of 7 s.
  quality_factors: [3, 2, 1]  # Wavelets per octave at each order. The list's length is the order.
  log: false
  backend: native  # native, or kymatio, which stops at order 2.
