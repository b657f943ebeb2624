scattering:
  invariance_s: null
  quality_factors: [2, 1]
  log: true
frame_summary: {}
