# @package _global_
# Wei et al. 2020: waveform images, PCA and a linear SVM, in the four cross tests of table 1.
defaults:
  - override /data: hardrock_mine
  - override /transform: image_pca
  - override /model: linear_svm
  - override /protocol: cross_halves

refit: false  # Save the model of test 1, instead of training a new one on all records.
