# @package _global_
# Ma et al. 2023: figures 1, 5, 6 and 10, and tables 3, 5, 6 and 9 to 11.
defaults:
  - override /experiment: ma2023_tfmc

study:
  # A folder with one run per experiment, named after it. Missing runs are trained there.
  runs: null
  seeds: 1  # The number of runs per method. A verdict on a network needs at least 2.
  # The size of each extra test set. null uses the paper's 1,500, 2,000 and 2,454.
  max_records: null
  margin: 0.02  # TFMC matches another network if it loses less balanced accuracy than this.
  background_kind: gaussian  # The class that the paper's tables 5 and 6 assign to a missed event.
