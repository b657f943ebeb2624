"""Splits, metrics, intervals and paired tests, as plain functions over tables."""
