# @package _global_
# Train the network mine.Net, with a callback that logs the norm of its gradients.
defaults:
  - override /model: network

model:
  module:
    _target_: mine.Net
    width: 16
  epochs: 30
  learning_rate: 0.003

callbacks:
  gradient_norm:
    _target_: mine.GradientNorm
