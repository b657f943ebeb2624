# Train on several GPUs of one machine. To use CPU processes instead, add trainer.accelerator=cpu.
defaults:
  - cpu
  - _self_

accelerator: gpu
devices: 2
strategy: ddp
