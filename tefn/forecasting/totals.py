"""Totals over groups of series and over time, with quantiles that allow for errors that move together.

A total's mean is the sum of its cells' means. Its variance needs two correlations, which the backtests
give: that of two steps of one series, and that of two series in one group. All else is a sum over the cells,
so the parts of a panel can be added up one at a time.
"""

import logging
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tefn.data.panel import Panel
from tefn.data.sums import is_total
from tefn.data.wording import listing
from tefn.errors import TefnError
from tefn.evaluation.quantiles import GRID, MASS, NORMAL, quantile_at
from tefn.forecasting.forecast import Forecast, Request, value_columns
from tefn.forecasting.grouping import COLUMN, Grouping

log = logging.getLogger(__name__)

PRIOR_CORRELATIONS = np.array([0.4, 0.2])  # within a series and between two, before any backtest
PRIOR_HORIZONS = 0.5  # the backtests that the prior is worth
MOST_ERROR = 5.0  # in deviations: one wild error must not decide a correlation
QUANTILES = [f"q{place}" for place in range(len(GRID))]
PERIOD = " period"  # a key of the sums, beside the labels of `Grouping`


class JointErrors(NamedTuple):
    """A model's backtest errors, from which the correlations of any grouping can be measured."""

    series: np.ndarray  # [windows]: each one's place among the series of the fit
    origins: np.ndarray  # [windows]: its first step
    errors: np.ndarray  # [windows, horizon]: the truth less the forecast mean, NaN where it is missing
    deviations: np.ndarray  # [windows, horizon]: the forecast's standard deviation

    @classmethod
    def of(cls, forecast: Forecast, truth: np.ndarray, series: np.ndarray, origins: np.ndarray) -> Self:
        """Keep the errors of a forecast that has its quantiles at `GRID`."""
        deviations = _deviations(forecast)
        errors = (truth - forecast.expected).clip(-MOST_ERROR * deviations, MOST_ERROR * deviations)
        # Errors that are larger than was expected have larger products too, which is no correlation.
        excess = np.sqrt(max(1, np.nanmean(np.square(errors / deviations.clip(1e-300)))))
        return cls(series, origins, (errors / excess).astype(np.float32), deviations.astype(np.float32))

    def of_series(self, kept: np.ndarray) -> Self:
        """Keep the windows of the series that are marked."""
        return type(self)(*(array[kept[self.series]] for array in self))


def _deviations(forecast: Forecast) -> np.ndarray:
    """Give the standard deviation [series, steps] of a forecast that has its quantiles at `GRID`."""
    shares = zip(GRID.tolist(), MASS, strict=True)
    return np.sqrt(sum(mass * np.square(forecast.quantile(p) - forecast.expected) for p, mass in shares))


def _counted(grouping: Grouping, panel: Panel) -> np.ndarray:
    """Mark the series that are added up. A Total row of the data's own would count its parts twice."""
    return np.ones(len(panel), bool) if grouping.by is None else ~is_total(panel)


def _summed(labels: pd.DataFrame, period: np.ndarray, cells: dict[str, np.ndarray]) -> pd.DataFrame:
    """Add each of `cells` [series, steps] over the periods, into a row for each series and period."""
    firsts = np.flatnonzero(np.diff(period, prepend=-1))
    table = labels.iloc[np.repeat(np.arange(len(labels)), len(firsts))].reset_index(drop=True)
    table[PERIOD] = np.tile(period[firsts], len(labels))
    sums = {name: np.add.reduceat(values, firsts, 1, float).ravel() for name, values in cells.items()}
    return pd.DataFrame(sums, pd.MultiIndex.from_frame(table))


def added(*tables: pd.DataFrame) -> pd.DataFrame:
    """Add up the rows that have the same labels and period."""
    table = pd.concat(tables)
    return table.groupby(level=table.index.names, observed=True, dropna=False, sort=False).sum()


def _with_squares(
    labels: pd.DataFrame, period: np.ndarray, x: np.ndarray, as_one: np.ndarray | None = None
) -> pd.DataFrame:
    """Sum `x` over each group and period, with the squares of its cells and those of its series' sums.

    The steps of a series that is marked `as_one` count as a single cell.
    """
    sums = _summed(labels, period, {"sum": x, "cell squares": np.square(x)})
    sums["series squares"] = np.square(sums["sum"])
    if as_one is not None:
        sums["cell squares"] = np.where(
            as_one.repeat(period[-1] + 1), sums["series squares"], sums["cell squares"]
        )
    return added(sums)


def _pairs(sums: pd.DataFrame) -> np.ndarray:
    """Sum the products of two cells, [2, totals]: of those in one series, and of those in two."""
    return np.stack(
        [sums["series squares"] - sums["cell squares"], np.square(sums["sum"]) - sums["series squares"]]
    )


def _correlations(joint: JointErrors, labels: pd.DataFrame, period: np.ndarray) -> np.ndarray:
    """Measure how errors move together within these totals: over a series' steps, and between series."""
    if not len(joint.series):
        return PRIOR_CORRELATIONS
    labels = labels.iloc[joint.series].assign(**{" origin": joint.origins})
    usual = np.where(np.isnan(joint.errors), 0, joint.deviations).astype(float)
    tamed = np.nan_to_num(joint.errors).clip(-MOST_ERROR * usual, MOST_ERROR * usual)
    errors, deviations = (_with_squares(labels, period, x) for x in (tamed, usual))
    weights = 1 / np.square(deviations["sum"].to_numpy()).clip(1e-200)  # so that every total counts alike
    possible = _pairs(deviations) @ weights
    measured = (_pairs(errors) @ weights / possible.clip(1e-9)).clip(0, 1)
    horizons = (np.ptp(joint.origins) / len(period) + 1) * (possible > 1e-6)
    return measured + (PRIOR_CORRELATIONS - measured) * PRIOR_HORIZONS / (PRIOR_HORIZONS + horizons)


class Totals(NamedTuple):
    """The totals of one horizon. `sums` adds up a forecast or a part of one, and `table` finishes them."""

    grouping: Grouping
    times: pd.Index  # of the horizon
    period: np.ndarray  # [horizon]
    correlations: np.ndarray  # within a series, and between two

    @classmethod
    def measured(cls, grouping: Grouping, times: pd.Index, joint: JointErrors, trained: Panel) -> Self:
        """Take the correlations from the backtest errors of the `trained` series."""
        period = grouping.periods(times)
        joint = joint.of_series(_counted(grouping, trained))
        return cls(grouping, times, period, _correlations(joint, grouping.labels(trained), period))

    def sums(self, forecast: Forecast, panel: Panel, truth: np.ndarray | None = None) -> pd.DataFrame:
        """Sum a forecast at `GRID` over each group and period. The sums of a panel's parts can be `added`.

        A series that ends early adds only to the steps that its forecast reaches.
        """
        horizon = len(self.times)
        end = int(panel.ends.max())
        origin = panel.clock.steps(self.times[:1], end - 1, end + horizon + 1)[0]
        steps = np.arange(horizon) + (origin - panel.ends)[:, None]
        reached = (steps >= 0) & (steps < horizon) & _counted(self.grouping, panel)[:, None]
        if len(early := np.flatnonzero(reached.any(1) & ~reached.all(1))):
            names = listing(panel.names(early), 3)
            log.warning(f"The totals lack the last steps of {names}, whose history ends early.")

        def aligned(values: np.ndarray) -> np.ndarray:
            """Move each series' values onto the totals' horizon."""
            return np.where(reached, np.take_along_axis(values, steps * reached, 1), 0)

        if truth is not None:  # a total is scored on the cells whose truth is known
            reached &= ~np.isnan(aligned(truth))
        cells = {"cells": reached, "mean": aligned(forecast.expected)}
        cells |= {
            name: aligned(forecast.quantile(p)) for name, p in zip(QUANTILES, GRID.tolist(), strict=True)
        }
        cells |= {} if truth is None else {"truth": aligned(truth)}
        labels = self.grouping.labels(panel)
        # What is unknown of a new series is its level, which moves all of its steps together.
        squares = _with_squares(labels, self.period, aligned(_deviations(forecast)), as_one=panel.borrowed)
        return pd.concat([squares, added(_summed(labels, self.period, cells))], axis=1)

    def table(self, sums: pd.DataFrame, request: Request) -> pd.DataFrame:
        """Lay out the `by` columns, each period's first and last time, and the value columns."""
        sums = sums[sums.cells > 0]
        mean = sums["mean"].to_numpy()
        quantiles = self._quantiles(sums)
        values = {"": sums.truth.to_numpy(), "-forecast": mean} if "truth" in sums else {"": mean}
        values |= {suffix: quantile_at(quantiles, p) for suffix, p in request.suffixes.items()}

        keys = sums.index.to_frame(index=False)
        by = [name for name in keys if name not in (COLUMN, PERIOD)]
        if taken := {"start", "end"} & {*by, *keys[COLUMN]}:
            raise TefnError(f"The totals have a column '{min(taken)}' of their own. Rename the input's.")
        rows = keys.groupby([*by, PERIOD], observed=True, dropna=False).ngroup().to_numpy()
        leaders = keys.iloc[np.unique(rows, return_index=True)[1]]
        table = leaders[by].reset_index(drop=True)
        table["start"] = self.times[np.searchsorted(self.period, leaders[PERIOD])]
        table["end"] = self.times[np.searchsorted(self.period, leaders[PERIOD], "right") - 1]
        columns: Any = keys.groupby(COLUMN, sort=False).indices
        parts = {
            name + suffix: pd.Series(values[suffix][columns[name]], rows[columns[name]])
            for name, suffix in value_columns(list(columns), list(values))
        }
        return table.join(pd.DataFrame(parts))

    def _quantiles(self, sums: pd.DataFrame) -> np.ndarray:
        """Give each total's quantiles, [totals, grid].

        The summed quantiles are those of cells that all err together. The less they do, the narrower the
        total is, and the more like a normal.
        """
        deviation = np.sqrt(sums["cell squares"].to_numpy() + self.correlations @ _pairs(sums))
        share = (deviation / sums["sum"].to_numpy().clip(1e-300)).clip(max=1)[:, None]
        mean = sums[["mean"]].to_numpy()
        summed = sums[QUANTILES].to_numpy()
        shape = share * (summed - mean) + (1 - share) * sums[["sum"]].to_numpy() * NORMAL
        return (mean + share * shape).clip(summed[:, :1], summed[:, -1:])
