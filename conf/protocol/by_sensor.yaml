# Test on sensors, and events, that training never saw.
defaults:
  - _shared
  - _self_

name: by_sensor
folds: 3
