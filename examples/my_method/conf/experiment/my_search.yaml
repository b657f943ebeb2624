# @package _global_
# Tune two settings of my_spectrum with a hyperparameter search. See docs/sweeps.md.
defaults:
  - my_spectrum
  - override /hydra/sweeper: search

hydra:
  mode: MULTIRUN
  sweeper:
    n_trials: 8
    params:
      transform.spectrum.bins: tag(log, int(interval(4, 64)))
      model.norm: choice(1, 2)
