# @package _global_
# Fan et al. 2022, table 3: accuracy and cost against the order of the scattering transform.
defaults:
  - override /experiment: fan2022_scattering

data:
  max_records: 600  # More than the paper's 108. Order 5 needs up to 2 MB of memory per record.
model:
  max_rows: 1000

study:
  orders: [1, 2, 3, 4, 5]  # Order n has the quality factors n, n - 1, ..., 1.
  fixed_factor: 2  # A second sweep uses this quality factor at every order.
  repeats: 5
  margin: 0.02  # The gain in balanced accuracy that makes a higher order worth its cost.
