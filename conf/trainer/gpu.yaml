# Train on one CUDA GPU.
defaults:
  - cpu
  - _self_

accelerator: gpu
