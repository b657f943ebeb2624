# The earliest events train and the latest test, as in use.
defaults:
  - _shared
  - _self_

name: by_time
train_share: 0.8
