# A random share of each class's events trains.
defaults:
  - _shared
  - _self_

name: random
train_share: 0.8
