"""A former module path. It exists only because MLflow models logged by release 0.1 refer to it."""
