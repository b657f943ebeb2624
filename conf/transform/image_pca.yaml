component:
  component: null  # Z, N, E...; null is the vertical, or the first where none is vertical.
unified_duration:
  coverage: 0.8  # The share of a class's records that its commonest durations must cover.
  duration_s: null  # Seconds; null learns it from the training records.
waveform_image:
  width: 400
  height: 300
min_max: {}
pca:
  contribution: 0.95  # The share of the variance to keep.
