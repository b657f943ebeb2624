# How often each random kernel is the best match in its group, as in the classifier Hydra
# (Dempster et al. 2023).
competing_kernels:
  groups: 8  # The number of groups of eight kernels per dilation.
