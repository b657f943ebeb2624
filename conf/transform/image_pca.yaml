# Wei et al. 2020: draw one component as an image, scale each pixel, and reduce the image by PCA.
component:
  component: null  # Such as Z, N or E. null is the vertical component, or else the first one.
unified_duration:  # Cut or pad all records to one duration.
  coverage: 0.8  # The share of a class's records that its most common durations must cover.
  duration_s: null  # null learns the duration from the training records.
waveform_image:
  width: 400
  height: 300
min_max: {}
pca:
  contribution: 0.95  # The share of the variance to keep.
