"""The auto model, which `quakesift fit` trains. It compares several methods and blends the best.

Start with `model`, which runs the other modules in this order:

1. `preparing` chooses how the records are filtered and cut.
2. `candidates` lists the methods. Each is a set of features with a classifier.
3. `comparison` cross-validates them, with extra training records from `augmentation`.
4. `blending` weights their scores and drops those that add little.
5. `novelty` learns to recognise records that are unlike the training data.

`budget` keeps the whole fit within its time limit.
"""
