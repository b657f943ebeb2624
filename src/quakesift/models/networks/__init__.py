"""Neural networks: plain torch modules, and the estimators that train and run them."""
