# TMC, the one-dimensional version of TFMC. The settings are the same, because the layers become
# one-dimensional when the input is a waveform (transform=raw).
defaults:
  - tfmc
  - _self_
