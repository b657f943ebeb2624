# Several hundred features that describe the envelopes and the spectrum of each record.
envelope_shape: {}
