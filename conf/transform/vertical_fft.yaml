component:
  component: null  # Z, N, E...; null is the vertical, or the first where none is vertical.
fft: {}
