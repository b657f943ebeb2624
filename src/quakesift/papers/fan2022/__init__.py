"""Fan et al. 2022: finding a coal mine's events with wavelet scattering and an SVM."""
