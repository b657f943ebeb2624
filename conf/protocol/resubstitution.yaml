# Test on the training records, as Kim et al. 2021 do for k-medoids. The scores are optimistic.
defaults:
  - _shared
  - _self_

name: resubstitution
