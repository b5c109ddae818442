"""Table 2's existing policies under each interpretation, and funnels that match the published."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import pandas as pd

from ..datasets import Semisynthetic
from ..parallel import run_all
from .cases import real_funnels

PRINTED, CALIBRATED = "the paper's text", "calibrated by us"
# Of the whole factors up to 10, these bring the mean precision and gap nearest the published.
_CALIBRATION: dict[str, dict[str, Any]] = {
    "Adult": {"factor": 0},
    "German": {"factor": 3},
    "COMPAS": {"factor": 2, "swapped": "y"},
}


def calibrated(funnel: Semisynthetic) -> Semisynthetic:
    """Give the funnel with this split whose existing policy is like the published ones."""
    return replace(funnel, classes=True, **_CALIBRATION[funnel.dataset_name])


def interpretations(funnel: Semisynthetic) -> dict[str, Semisynthetic]:
    """Give the funnel under each combination of answers, named by how it departs from the text."""
    words = {"y": "reoffending as the label", "a": "the other group favoured", "f": "f as a class"}
    labels = ("", "y") if funnel.dataset_name == "COMPAS" else ("",)
    return {
        ", ".join(words[each] for each in y + a + f) or PRINTED: replace(
            funnel, swapped=(*y, *a), classes=bool(f)
        )
        for y, a, f in product(labels, ("", "a"), ("", "f"))
    }


def existing_policies(datasets: Sequence[str], splits: int, seed: int) -> pd.DataFrame:
    """Give a row for each split of the features and each interpretation, the calibrated one too."""
    return pd.concat(run_all(_of_one_split, real_funnels(datasets, splits, seed)))


def _of_one_split(funnel: Semisynthetic) -> pd.DataFrame:
    funnels = interpretations(funnel) | {CALIBRATED: calibrated(funnel)}
    rows = [(name, *each.logged, each.logged_rate) for name, each in funnels.items()]
    table = pd.DataFrame(rows, columns=["interpretation", "precision", "gap", "rate"])
    return table.assign(dataset=funnel.dataset_name, number=funnel.number, seed=funnel.seed)
