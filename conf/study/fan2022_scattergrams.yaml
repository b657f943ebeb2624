# @package _global_
# Fan et al. 2022, figures 4 and 5: the scattering coefficients of each class.
defaults:
  - override /experiment: fan2022_scattering

data:
  max_records: 600  # More than the paper's 108.

study: {}
