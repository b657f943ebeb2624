# @package _global_
# Kim et al. 2021, figures 11 and 12: the forest and the searched CNN on the same test records.
defaults:
  - override /experiment: kim2021_cnn

study:
  # A folder with one run per experiment, named after it. Missing runs are trained there.
  runs: null
  seeds: 1  # The number of runs per method. A verdict on a network needs at least 2.
  margin: 0.05  # Balanced accuracies that differ by no more than this count as a tie.
