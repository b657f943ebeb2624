# Use the `split` column of the data set.
defaults:
  - _shared
  - _self_

name: given
