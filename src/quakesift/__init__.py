"""Sort microseismic records into rock events, blasts and noise."""
