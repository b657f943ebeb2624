# @package _global_
# Wei et al. 2020: waveform images, PCA and a linear SVM, in the four cross tests of table 1.
defaults:
  - override /data: hardrock_mine
  - override /transform: image_pca
  - override /model: linear_svm
  - override /protocol: cross_halves

refit: false  # The saved model is that of test 1.
