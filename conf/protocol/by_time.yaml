# Train on the earliest events and test on the latest, as happens in real use.
defaults:
  - _shared
  - _self_

name: by_time
train_share: 0.8
