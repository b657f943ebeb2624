# @package _global_
# Kim et al. 2021: a 1D CNN from an architecture search, trained on the first 80% of the events.
defaults:
  - override /data: geothermal
  - override /transform: raw
  - override /model: searched_cnn
  - override /protocol: ordered
