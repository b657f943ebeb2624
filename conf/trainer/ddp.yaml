# Several GPUs of one machine. Add trainer.accelerator=cpu for CPU processes.
defaults:
  - cpu
  - _self_

accelerator: gpu
devices: 2
strategy: ddp
