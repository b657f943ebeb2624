envelope_shape: {}
