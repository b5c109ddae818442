"""`funnelbench.solve` under the name that earlier copies of the teaching chapter import."""

from funnelbench.solving import solve

__all__ = ["solve"]
