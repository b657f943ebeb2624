scattering:
  invariance_s: null  # Seconds a frame averages over; null is 6/7 of the window, so 6 s of 7 s.
  quality_factors: [3, 2, 1]  # Wavelets an octave; the length of the list is the order.
  log: false
  backend: native  # Or kymatio, up to order 2.
