"""Using a trained model.

- `classifier` is the public entry point, and `inputs` turns its arguments into records.
- `model_file` saves and loads a model, with `encoding`, `foreign_objects` and `allow_list`.
- `pooling` combines the predictions for an event's sensors into one.
- `miss_limit` marks uncertain predictions for review.
- `workers` runs a model in other processes.
- `pyfunc` lets MLflow load a model.
"""
