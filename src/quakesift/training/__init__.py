"""Training and scoring: the code behind `quakesift run` and `quakesift evaluate`.

Start reading at `trainer.train`, which every method goes through. The other modules are:

- Entry points: `api` (Python), `app` and `sweep` (command line), `evaluating` (saved models).
- Configuration: `overrides`, `config`, and `build`, which creates the transforms and the model.
- Fitting and scoring: `folds`, `extra_scores`, `misses` and `cautions`.
- Output: `result`, `run_files` (writing) and `run_folders` (reading back).
- MLflow: `tracking` (runs) and `store` (the connection).
"""
