# @package _global_
# Fan et al. 2022, figure 6: accuracy against the share of the records that is used for training.
defaults:
  - override /experiment: fan2022_scattering

data:
  max_records: 360  # More than the paper's 108, but few enough to keep the 90 fits quick.
model:
  max_rows: 1000

study:
  shares: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
  repeats: 10
