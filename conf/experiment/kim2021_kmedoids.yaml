# @package _global_
# Kim et al. 2021: ten medoids of the vertical component's amplitude spectrum. Every record is
# tested once, by a clustering that never saw it; protocol=resubstitution is the paper's own.
defaults:
  - override /data: geothermal
  - override /transform: vertical_fft
  - override /model: kmedoids
  - override /protocol: kfold
