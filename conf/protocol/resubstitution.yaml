# Score the training records themselves, as Kim does for k-medoids. Optimistic.
defaults:
  - _shared
  - _self_

name: resubstitution
