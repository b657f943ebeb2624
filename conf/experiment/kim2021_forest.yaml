# @package _global_
# Kim et al. 2021: a random forest on raw samples, trained on the first 80% of the events.
defaults:
  - override /data: geothermal
  - override /transform: raw
  - override /model: forest
  - override /protocol: ordered
