# One CUDA GPU.
defaults:
  - cpu
  - _self_

accelerator: gpu
