root: README
subtrees:
- caption: Tutorials
  entries:
  - file: docs/tutorials/site
  - file: docs/tutorials/research
- caption: At a site
  entries:
  - file: docs/your-data
  - file: docs/fit
  - file: docs/predicting
  - file: docs/misses
  - file: docs/review
  - file: docs/detecting
  - file: docs/watching
- caption: For research
  entries:
  - file: docs/running
  - file: docs/your-method
  - file: docs/sweeps
  - file: docs/networks
  - file: docs/mlflow
  - file: docs/reproducing
- caption: Results
  entries:
  - file: experiments/kim2021/README
    entries:
    - file: experiments/kim2021/results
  - file: experiments/fan2022/README
    entries:
    - file: experiments/fan2022/results
  - file: experiments/ma2023/README
    entries:
    - file: experiments/ma2023/results
  - file: experiments/wei2020/README
    entries:
    - file: experiments/wei2020/results
  - file: experiments/leaderboard/README
    entries:
    - file: experiments/leaderboard/results
  - file: docs/benchmarks
- caption: Reference
  entries:
  - file: docs/glossary
  - file: docs/api/index
    entries:
    - file: docs/api/transforms
    - file: docs/api/models
  - file: docs/formats
  - file: docs/data
  - file: docs/model-file
  - file: docs/upgrading
- caption: Development
  entries:
  - file: CONTRIBUTING
  - file: docs/architecture
