"""Which column holds what, and the reading of each kind."""
