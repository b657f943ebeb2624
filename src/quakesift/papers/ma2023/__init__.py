"""Ma et al. 2023: classifying a tunnel's records with spectrograms and a VGG with attention."""
