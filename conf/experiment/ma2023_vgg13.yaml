# @package _global_
# Ma et al. 2023: the plain VGG13 of table 3.
defaults:
  - override /data: tunnel_small
  - override /transform: stft
  - override /model: vgg13
  - override /protocol: random
