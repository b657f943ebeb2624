# TFMC in one dimension, which is what it becomes when given waveforms (transform=raw).
defaults:
  - tfmc
  - _self_
