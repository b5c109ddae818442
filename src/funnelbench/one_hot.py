"""A funnel on real data, with its categories encoded as a practitioner would."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from .datasets import Semisynthetic, read
from .funnels import Sample


@dataclass(frozen=True)
class OneHot:
    """A funnel on one of our data sets, whose methods get a column for each level of a category."""

    funnel: Semisynthetic

    @property
    def name(self) -> str:
        return f"{self.funnel.dataset_name}, one-hot {self.funnel.number}"

    @cached_property
    def _levels(self) -> dict[str, dict[str, int]]:
        counts = read(self.funnel.dataset_name).select_dtypes(exclude="number").nunique()
        return {str(name): {f"{name}={k}": k for k in range(n)} for name, n in counts.items()}

    @property
    def features(self) -> list[list[str]]:
        stages = self.funnel.features
        return [[flag for x in stage for flag in self._levels.get(x, [x])] for stage in stages]

    def sample(self, n: int, seed: int) -> Sample:
        return Sample(*map(self._encoded, self.funnel.sample(n, seed)))

    def _encoded(self, table: pd.DataFrame) -> pd.DataFrame:
        flags = {
            flag: table[name].eq(code).astype(float).where(table[name].notna())
            for name, levels in self._levels.items()
            for flag, code in levels.items()
        }
        return table.drop(columns=list(self._levels)).join(pd.DataFrame(flags))
