"""A seeded simulator of four sites, one for each paper, so that everything runs offline."""
