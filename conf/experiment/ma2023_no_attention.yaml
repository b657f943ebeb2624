# @package _global_
# Ma et al. 2023: TFMC without its attention, which the paper does not try.
defaults:
  - override /data: tunnel_small
  - override /transform: stft
  - override /model: tfmc
  - override /protocol: random

model:
  attention: false
