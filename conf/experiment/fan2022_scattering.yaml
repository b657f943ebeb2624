# @package _global_
# Fan et al. 2022: order-3 wavelet scattering and a one-vs-one SVM; a random 70% trains.
defaults:
  - override /data: coal_mine
  - override /transform: scattering
  - override /model: svm
  - override /protocol: random

protocol:
  train_share: 0.7
  cv_folds: 5
