"""Builders that turn records into labelled windows of one shape."""
