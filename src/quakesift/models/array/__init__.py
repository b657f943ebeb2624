"""The parts of the all-sensor detector: envelopes, templates, features and picks."""
