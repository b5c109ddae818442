"""Solvers for a `Program`. Each returns an `Answer`, and sees nothing but arrays."""
