# A part of the simulated tunnel that is small enough to train TFMC in minutes on a CPU.
defaults:
  - tunnel
  - _self_

max_records: 1800
