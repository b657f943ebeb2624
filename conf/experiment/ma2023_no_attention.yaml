# @package _global_
# Ma et al. 2023: the network TFMC without its attention modules. The paper does not try this.
defaults:
  - override /data: tunnel_small
  - override /transform: stft
  - override /model: tfmc
  - override /protocol: random

model:
  attention: false
