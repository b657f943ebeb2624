# Train on the first events of each class, in the order of the data.
defaults:
  - _shared
  - _self_

name: ordered
train_share: 0.8
