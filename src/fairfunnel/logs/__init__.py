"""A table checked against a funnel, then encoded and weighted once."""
