# @package _global_
# Kim et al. 2021: a 1D CNN found by an architecture search; the first 80% of events train.
defaults:
  - override /data: geothermal
  - override /transform: raw
  - override /model: searched_cnn
  - override /protocol: ordered
