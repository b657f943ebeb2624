"""The studies that reproduce each paper's tables and figures, and test its claims.

A study is a module with a function `run(config) -> StudyResult`. The study that
`conf/study/<paper>_<name>.yaml` configures is the module `<paper>/<name>.py`. `runner` runs one and
saves its results. `experiments/<paper>/README.md` describes each paper's method.
"""
