# A hyperparameter search with Optuna's TPE sampler. See docs/sweeps.md.
_target_: hydra_plugins.quakesift_search.SearchSweeper
n_trials: 20
n_jobs: null  # The trials to run at once. null uses n_jobs of the joblib launcher, or else 1.
seed: 0  # The seed of the sampler.
params: {}  # The search space, if it is not given on the command line.
