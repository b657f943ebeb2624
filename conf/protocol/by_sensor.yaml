# Test on sensors and events that were not used for training.
defaults:
  - _shared
  - _self_

name: by_sensor
folds: 3
