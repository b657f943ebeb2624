# The data set's own split column.
defaults:
  - _shared
  - _self_

name: given
