"""What every other part builds on: records, roles, diagnostics, errors, the estimator contract."""
