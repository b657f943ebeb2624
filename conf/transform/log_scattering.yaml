# The logarithms of wavelet scattering coefficients, summarised over time. See scattering.yaml.
scattering:
  invariance_s: null
  quality_factors: [1, 1]
  log: true
frame_summary: {}
