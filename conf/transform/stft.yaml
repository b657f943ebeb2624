# Ma's spectrogram: 30,000 samples become 2 x 129 x 236.
stft:
  window_s: null # null is 256 samples in a record of 30,000, and scales with other lengths
  parts: real_imaginary # or magnitude_phase
