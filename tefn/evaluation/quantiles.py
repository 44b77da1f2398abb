"""A distribution as its quantiles at fixed probabilities, along the last axis of an array."""

import numpy as np

from tefn.evaluation.intervals import LEVELS

# The median, and the bounds of the intervals at `LEVELS`: 0.005, 0.025, 0.05, … 0.995.
GRID = np.unique([(100 + side * level) / 200 for side in (-1, 1) for level in (0, *LEVELS)])
MEDIAN = len(LEVELS)  # its place in the grid
DECILES = tuple(tenth / 10 for tenth in range(1, 10))
# The share of the distribution that each quantile stands for.
MASS = np.diff([0, *(GRID[1:] + GRID[:-1]) / 2, 1])


def quantile_at(quantiles: np.ndarray, probability: float) -> np.ndarray:
    """Interpolate one quantile between its neighbours in the grid."""
    place = np.interp(probability, GRID, np.arange(len(GRID)))
    below = min(int(place), len(GRID) - 2)
    return quantiles[..., below] + (place - below) * (quantiles[..., below + 1] - quantiles[..., below])


def mean_of(quantiles: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Integrate quantiles [series, steps, grid] to their mean, with none below the series' `floor`."""
    return np.maximum(quantiles, floor[:, None, None]) @ MASS


def pinball(error: np.ndarray, probability: np.ndarray | float) -> np.ndarray:
    """Give twice the pinball loss of quantiles that lie `error` above the truth: at 0.5, its size."""
    return np.abs(error) + (1 - 2 * probability) * error
