# @package _global_
# Wei et al. 2020, figure 7 and tables 3 to 5: accuracy and time against the contribution rate.
defaults:
  - override /experiment: wei2020_image

study:
  # The contribution rate is the share of the variance that the PCA keeps.
  rates: [0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.91, 0.92, 0.93, 0.94, 0.95, 0.98, 1.0]
  margin: 0.01  # A higher rate is not worth its cost if it gains less balanced accuracy than this.
