"""The shared trainer, its configuration, the model file and MLflow tracking."""
