# @package _global_
# Fan's figures 4 and 5: what scattering makes of each class.
defaults:
  - override /experiment: fan2022_scattering

data:
  max_records: 600  # Above the paper's 108.

study: {}
