# @package _global_
# Kim et al. 2021: k-medoids with ten clusters, on the amplitude spectrum of the vertical component.
# Each record is tested once, with clusters that were fitted without it. The paper scores the
# training records instead; use protocol=resubstitution for that.
defaults:
  - override /data: geothermal
  - override /transform: vertical_fft
  - override /model: kmedoids
  - override /protocol: kfold
