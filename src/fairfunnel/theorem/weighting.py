"""Whom each stage of the program counts, and with what weight β."""

import numpy as np

from ..logs.weights import Weights

WEIGHTINGS = ("stagewise", "paper", "none")


def stage_weights(weights: Weights, weighting: str) -> np.ndarray:
    """For each stage, the weights with which it measures its rate. 0 leaves a row out."""
    labelled = weights.reach[-1] > 0
    stages = len(weights.reach) - 2
    if weighting == "none":
        return np.tile(labelled.astype(float), (stages, 1))
    earlier = (
        weights.reach[1:stages] * labelled if weighting == "paper" else weights.reach[: stages - 1]
    )
    return np.vstack([earlier, weights.reach[-1]])
