# K-fold cross-validation. Every event is tested once.
defaults:
  - _shared
  - _self_

name: kfold
folds: 5
