"""Transforms: one scikit-learn transformer a file."""
