# The first events of each class train, in the order of the data.
defaults:
  - _shared
  - _self_

name: ordered
train_share: 0.8
