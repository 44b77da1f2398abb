"""Intervals from backtest errors, pooled in units of the error that each series' history suggests."""

from typing import NamedTuple, Self

import numpy as np

from tefn.data.missing import mean
from tefn.evaluation.intervals import LEVELS

# The half-widths at `LEVELS` before any backtest, in units of the expected error.
PRIOR_WIDTHS = 2.5 * np.array([0.16, 0.35, 0.56, 0.72, 1.0, 1.3, 2.1])
MIN_PRIOR_WEIGHT = 0.3  # all series share the same few backtest dates, so the prior width never vanishes
# Evidence is counted in tests. A test is one series over one horizon. Unrelated errors make it count more.
WIDTH_PRIOR_TESTS = 4  # what the prior widths are worth
POWER_PRIOR_TESTS = 10  # what the prior power, 0, is worth
MIN_POOL_TESTS = 100
UNTESTED_WIDENING = 0.6  # without any test, the band is this much wider


class Band(NamedTuple):
    """Calibrated interval widths, for pools of series whose errors are expected to grow alike."""

    quantiles: np.ndarray  # [pools, levels]
    cuts: np.ndarray  # [pools − 1]: the growth at which each next pool begins
    power: float  # of the step, by which the errors grow faster than expected
    follows_season: bool = True  # if not, as in formats 2 and 3, it never narrows along the horizon

    @classmethod
    def usual(cls) -> Self:
        """Return the prior band, for a model without backtests."""
        return cls(PRIOR_WIDTHS[None] * (1 + UNTESTED_WIDENING), np.zeros(0), 0.0)

    @classmethod
    def fit(cls, error: np.ndarray, spread: np.ndarray, spans: np.ndarray) -> Self:
        """Calibrate a band on backtest errors and the errors that were expected, both [windows, horizon].

        `spans` [series] says how many horizons each series' windows cover.
        """
        scored = ~np.isnan(error).all(1)
        if not scored.any():
            return cls.usual()
        independent = _independent_steps(error[scored])
        error = np.abs(error[scored])
        spread = spread[scored]
        tests = spans.sum() * independent**0.5
        power = _fit_power(error / spread, tests)
        ratio = error / _error_unit(spread, power)

        growth = _growth(spread)
        pools = int(np.clip(tests // MIN_POOL_TESTS, 1, 3))
        cuts = np.quantile(growth, np.arange(1, pools) / pools, method="lower")
        cuts = np.unique(cuts[cuts > growth.min()])
        quantiles = []
        for pool in range(len(cuts) + 1):
            in_pool = np.digitize(growth, cuts) == pool
            measured = np.nanquantile(ratio[in_pool], np.array(LEVELS) / 100)
            measured = measured.clip(PRIOR_WIDTHS / 10, PRIOR_WIDTHS * 10)
            # A level is seen only through the few errors beyond it, so the highest lean most on the prior.
            evidence = tests * in_pool.mean() * (100 - np.array(LEVELS)) / 10
            trust = evidence / (evidence + WIDTH_PRIOR_TESTS)
            trust *= 1 - MIN_PRIOR_WEIGHT / max(1, spans.mean() * independent**0.5 / 4)
            widening = 1 + UNTESTED_WIDENING / (1 + tests)
            quantiles.append(measured**trust * PRIOR_WIDTHS ** (1 - trust) * widening)
        return cls(np.maximum.accumulate(quantiles, 1), cuts, power)

    def shape(self, spread: np.ndarray) -> np.ndarray:
        """Turn expected errors [series, horizon] into quantiles around zero: [series, horizon, grid]."""
        by_pool = np.c_[-self.quantiles[:, ::-1], np.zeros(len(self.quantiles)), self.quantiles]
        pools = np.digitize(_growth(spread), self.cuts)
        unit = _error_unit(spread, self.power)
        return (
            by_pool[pools, None]
            * (unit if self.follows_season else np.maximum.accumulate(unit, 1))[..., None]
        )


def _independent_steps(error: np.ndarray) -> float:
    """Count the independent errors that a window of `error` [windows, horizon] is worth, by their signs."""
    return float(np.clip(1 / (np.square(mean(np.sign(error))).mean() + 1e-9), 1, error.shape[1]))


def _fit_power(ratio: np.ndarray, tests: float) -> float:
    """Fit the power of the step by which `ratio` [windows, horizon] grows, shrunk towards 0."""
    log_steps = np.log(np.arange(1, ratio.shape[1] + 1))
    log_ratios = np.log(mean(ratio.clip(max=np.nanquantile(ratio, 0.98)), axis=0) + 1e-3)
    counts = (~np.isnan(ratio)).sum(0)
    centred = log_steps - np.average(log_steps, weights=counts)
    slope = (counts * centred * log_ratios).sum() / max((counts * centred**2).sum(), 1e-9)
    return float(np.clip(slope * tests / (tests + POWER_PRIOR_TESTS), -0.5, 0.5))


def _growth(spread: np.ndarray) -> np.ndarray:
    """Return each row's expected error at the last step over that at the first."""
    return spread[:, -1] / spread[:, 0]


def _error_unit(spread: np.ndarray, power: float) -> np.ndarray:
    """Tilt the expected errors by a power of the step."""
    steps = np.arange(1, spread.shape[1] + 1)
    return spread * (steps / np.exp(np.log(steps).mean())) ** power
