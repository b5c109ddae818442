"""`funnelbench.Semisynthetic`, which here can also declare itself for the toolkit."""

from funnelbench import datasets
from funnelbench.datasets import DATASETS, load

from ..funnel import Funnel
from .declared import paper_funnel

__all__ = ["DATASETS", "Semisynthetic", "load"]


class Semisynthetic(datasets.Semisynthetic):
    def funnel(self, tolerance: float = 1.0) -> Funnel:
        first, second = self.features
        return paper_funnel(first, second, tolerance)
