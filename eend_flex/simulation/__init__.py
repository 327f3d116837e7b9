"""Training mixtures: speech detection, seeded plans, and mixing."""
