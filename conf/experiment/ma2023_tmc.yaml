# @package _global_
# Ma et al. 2023: TFMC's rival in the time domain.
defaults:
  - override /data: tunnel_small
  - override /transform: raw
  - override /model: tmc
  - override /protocol: random
