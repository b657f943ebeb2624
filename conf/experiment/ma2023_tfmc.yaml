# @package _global_
# Ma et al. 2023: the STFT and a VGG with attention, on a budget that suits a CPU.
defaults:
  - override /data: tunnel_small
  - override /transform: stft
  - override /model: tfmc
  - override /protocol: random
