# The top-level settings of `quakesift run`. Each entry of `defaults` selects a file from the folder
# of that name. Override any key on the command line, as in `data=ncedc seed=1`.
# See docs/running.md.
defaults:
  - _self_
  - data: geothermal
  - transform: raw
  - model: forest
  - protocol: ordered
  - trainer: cpu
  - callbacks: null
  - experiment: null
  - study: null

# The method's name in reports. null uses the name of the experiment or of the model.
name: null
seed: 0
# The run's folder. null uses hydra.run.dir if you set it, or else outputs/<time>_<method>_<data>.
output_dir: null
# Whether to train the saved model again on all records. null does so if the protocol has several
# folds.
refit: null
# How the sensors of an event are combined into one label: `vote`, as in Ma et al. 2023, or
# `learned`, a rule that is chosen by cross-validation.
combine: vote
# The share of a class that may get a wrong label without being marked for review. Give one rate
# for all classes, such as 0.01, or rates per class, such as {blast: 0.05}. See docs/misses.md.
max_miss: null

# The role of each class whose name is misleading: +roles.<class>=event, other or noise.
roles: {}

# Lightning callbacks for a network, by name: +callbacks.<name>._target_=...
callbacks: {}

# Logging to MLflow. See docs/mlflow.md.
tracking:
  enabled: true
  experiment: quakesift
  parent_run_id: null
