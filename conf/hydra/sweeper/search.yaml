# Hyperparameter search with Optuna's TPE sampler. See docs/sweeps.md.
_target_: hydra_plugins.quakesift_search.SearchSweeper
n_trials: 20
n_jobs: null # trials launched at once; null is the joblib launcher's n_jobs, or else 1
seed: 0      # of the sampler
params: {}   # the search space, if it is not on the command line
