"""The foundations of the package: records, class roles, diagnostics, errors and base estimators."""
