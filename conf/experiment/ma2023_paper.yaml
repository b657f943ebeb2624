# @package _global_
# Ma et al. 2023: the network TFMC with the paper's training settings. It needs a GPU, so add
# trainer=gpu.
defaults:
  - override /data: tunnel
  - override /transform: stft
  - override /model: tfmc
  - override /protocol: random

model:
  epochs: 300
  batch_size: 32
  learning_rate: 0.01
  schedule: constant
  patience: null
  class_weight: null

# Both settings make the score too optimistic. The sensors of one event can be on both sides of the
# split, and the best epoch is chosen on the test records.
protocol:
  grouped: false
  select_on_test: true
