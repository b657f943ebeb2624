"""The model that `quakesift fit` trains: it compares candidates and blends the best."""
