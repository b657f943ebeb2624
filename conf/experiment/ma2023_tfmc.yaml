# @package _global_
# Ma et al. 2023: TFMC, a VGG network with attention on spectrograms, with less data and a shorter
# training so that it suits a CPU.
defaults:
  - override /data: tunnel_small
  - override /transform: stft
  - override /model: tfmc
  - override /protocol: random
