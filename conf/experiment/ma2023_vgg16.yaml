# @package _global_
# Ma et al. 2023: the plain VGG16 of table 3.
defaults:
  - override /data: tunnel_small
  - override /transform: stft
  - override /model: vgg16
  - override /protocol: random
