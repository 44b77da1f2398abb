"""Growth by a steady percentage, which smoothing would damp and a network could not follow."""

import numpy as np

from tefn.data.missing import mean

PARTS = 4  # of a history, each of which must show the same growth
FEWEST_CHANGES = 24
STEADY = 0.15  # parts that differ by this share of the rate are steady, and by twice that not at all
# A year's growth on the log scale. Slower growth is left to the members, which rightly damp it.
SLOW, FAST = 0.17, 0.25


def steady_growth(x: np.ndarray, lag: int, year: float) -> np.ndarray:
    """Give the growth of each of [series, rows] in a step, on the log scale, as far as it has been steady.

    It is measured by the changes over `lag` steps, which must be whole seasons. A `year` has so many steps.
    """
    logs = np.log(np.where(x > 0, x, np.nan))
    changes = (logs[:, lag:] - logs[:, :-lag]) / lag
    seen = np.isfinite(changes)
    counts = seen.sum(1, keepdims=True)
    part = np.ceil(PARTS * seen.cumsum(1) / counts.clip(1))
    rates = np.stack([mean(changes, part == number + 1) for number in range(PARTS)])
    rate = rates.mean(0)
    steadiness = (2 - rates.std(0, ddof=1) / (STEADY * np.abs(rate) + 1e-12)).clip(0, 1)
    enough = counts[:, 0] >= (FEWEST_CHANGES if lag <= 12 else PARTS * lag)
    pace = ((np.abs(rate) * year - SLOW) / (FAST - SLOW)).clip(0, 1)
    return rate * steadiness * pace * enough * ~(x < 0).any(1)
