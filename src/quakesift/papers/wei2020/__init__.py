"""Wei et al. 2020: separating a mine's events from blasts with waveform images, PCA and an SVM."""
