"""Catalogues and label tables."""
