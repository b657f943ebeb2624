# @package _global_
# Kim et al. 2021, figures 14 and 15: k-medoids with and without the FFT.
defaults:
  - override /experiment: kim2021_kmedoids

study: {}
