"""The stages of `dvc repro`. They run in a checkout, and are no part of the public API."""
