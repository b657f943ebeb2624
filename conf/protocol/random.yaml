# Train on a random share of the events of each class.
defaults:
  - _shared
  - _self_

name: random
train_share: 0.8
