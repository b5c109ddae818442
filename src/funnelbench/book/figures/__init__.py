"""How the notebooks show their results."""
