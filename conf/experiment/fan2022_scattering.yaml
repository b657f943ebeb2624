# @package _global_
# Fan et al. 2022: wavelet scattering of order 3 and a one-vs-one SVM, trained on a random 70%.
defaults:
  - override /data: coal_mine
  - override /transform: scattering
  - override /model: svm
  - override /protocol: random

protocol:
  train_share: 0.7
  cv_folds: 5
