# The spectrogram of Ma et al. 2023. A record of 30,000 samples gets the shape 2 x 129 x 236.
stft:
  # The frame length. null is 256 samples in a record of 30,000, and scales with the record's
  # length.
  window_s: null
  parts: real_imaginary  # real_imaginary or magnitude_phase.
