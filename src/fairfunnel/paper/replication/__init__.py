"""A released path. Its code is in `funnelbench`."""
