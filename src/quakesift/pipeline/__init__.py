"""The stages of `dvc repro`, which reproduces the papers' results and the leaderboard.

DVC runs each stage of dvc.yaml as a command, which `__main__` dispatches. In order, the stages:

1. build a data set (`data`);
2. run an experiment or a study on it (`jobs`);
3. write a page of results (`paper_report` and `leaderboard`).

`plan` defines where the files go, and `settings` reads each stage's settings from params.yaml. The
stages run in a checkout of the repository, and are not part of the public API.
"""
