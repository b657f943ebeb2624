# @package _global_
# Combine the transform mine.LogSpectrum with the classifier mine.NearestMean.
defaults:
  - override /transform: log_spectrum
  - override /model: nearest_mean
