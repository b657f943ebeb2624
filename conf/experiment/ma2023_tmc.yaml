# @package _global_
# Ma et al. 2023: TMC, the counterpart of TFMC that takes waveforms instead of spectrograms.
defaults:
  - override /data: tunnel_small
  - override /transform: raw
  - override /model: tmc
  - override /protocol: random
