"""A distribution as its quantiles at fixed probabilities, along the last axis of an array."""

from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np

from tefn.evaluation.intervals import LEVELS

Array = TypeVar("Array", bound=Any)  # of NumPy or of torch


def bounds_of(*levels: float) -> list[float]:
    """Give the probabilities of the lower and upper bound of each central interval."""
    return [(100 + side * level) / 200 for level in levels for side in (-1, 1)]


# The median, and the bounds of the intervals at `LEVELS`: 0.005, 0.025, 0.05, … 0.995.
GRID = np.unique(bounds_of(0, *LEVELS))
MEDIAN = len(LEVELS)  # its place in the grid
DECILES = tuple(tenth / 10 for tenth in range(1, 10))
# The share of the distribution that each quantile stands for.
MASS = np.diff([0, *(GRID[1:] + GRID[:-1]) / 2, 1])
# The standard normal's quantiles.
NORMAL = np.array([NormalDist().inv_cdf(probability) for probability in GRID])


def quantile_at(quantiles: np.ndarray, probability: float) -> np.ndarray:
    """Interpolate one quantile between its neighbours in the grid."""
    place = np.interp(probability, GRID, np.arange(len(GRID)))
    below = min(int(place), len(GRID) - 2)
    return quantiles[..., below] + (place - below) * (quantiles[..., below + 1] - quantiles[..., below])


def mean_of(quantiles: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Integrate quantiles [series, steps, grid] to their mean, with none below the series' `floor`."""
    return np.maximum(quantiles, floor[:, None, None]) @ MASS


def pinball(error: Array, probability: Array | float) -> Array:
    """Give twice the pinball loss of quantiles that lie `error` above the truth: at 0.5, its size."""
    return abs(error) + (1 - 2 * probability) * error
