"""A table, checked against a funnel and encoded."""
