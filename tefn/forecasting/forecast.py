"""A forecast of any model, what a user may ask of it, and the table that is made of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from tefn.data.panel import Panel
from tefn.errors import TefnError
from tefn.evaluation.intervals import LEVELS


def bounds_of(*levels: float) -> list[float]:
    """Give the probabilities of the lower and upper bound of each central interval."""
    return [(100 + side * level) / 200 for level in levels for side in (-1, 1)]


class Request:
    """The options that shape a forecast without changing the model."""

    def __init__(self, levels: Any = (90,), nonnegative: bool | str | None = None) -> None:
        if not (nonnegative is None or isinstance(nonnegative, bool) or nonnegative == "auto"):
            raise TefnError(f"nonnegative must be true, false or auto, got {nonnegative!r}.")
        listed = [] if levels is None else list(levels) if isinstance(levels, list | tuple) else [levels]
        if not all(isinstance(level, int | float) and 1 < level <= LEVELS[-1] for level in listed):
            raise TefnError(
                f"levels must be percentages above 1 and up to 99, such as [80,90]; got {levels!r}."
            )
        self.levels: list[float] = list(dict.fromkeys(listed))
        self.nonnegative = nonnegative


@dataclass(frozen=True)
class Forecast:
    """Arrays [series, steps], in the data's own units. The panel that was forecast has names and dates."""

    point: np.ndarray
    quantiles: Mapping[float, np.ndarray] = field(default_factory=dict)  # by probability

    @classmethod
    def symmetric(
        cls, point: np.ndarray, half_width: Callable[[float], np.ndarray], probabilities: Sequence[float]
    ) -> Self:
        """Make the quantiles from `half_width`, which maps a level to that interval's half-width."""
        levels = {p: round(abs(200 * p - 100), 9) for p in probabilities}
        widths = {level: half_width(level) for level in set(levels.values())}
        return cls(point, {p: point + np.sign(p - 0.5) * widths[level] for p, level in levels.items()})

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """Join the forecasts of a panel's parts."""
        quantiles = {p: np.concatenate([part.quantile(p) for part in parts]) for p in parts[0].quantiles}
        return cls(np.concatenate([part.point for part in parts]), quantiles)

    def quantile(self, probability: float) -> np.ndarray:
        """Give one of the quantiles that the model was asked for."""
        return self.quantiles[probability]

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Give the bounds of the central interval that should hold `level` percent of the values."""
        low, high = bounds_of(level)
        return self.quantile(low), self.quantile(high)

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Apply `change` to the point forecast and to every quantile."""
        return type(self)(change(self.point), {p: change(values) for p, values in self.quantiles.items()})

    def take(self, series: np.ndarray | int) -> Self:
        """Keep these series."""
        return self.map(lambda values: values[series])

    def clip(self, low: np.ndarray | float) -> Self:
        """Raise every value to at least `low`."""
        return self.map(lambda values: np.maximum(values, low))

    def table(self, panel: Panel, levels: Sequence[float], truth: np.ndarray | None = None) -> pd.DataFrame:
        """Lay out the time column, the id columns, the forecasts of the panel's targets, then their bounds.

        With the `truth`, that takes a target's own name, and its forecast is NAME-forecast.
        """
        by_suffix = {"": self.point} if truth is None else {"": truth, "-forecast": self.point}
        for level in levels:
            by_suffix[f"-lo-{level:g}"], by_suffix[f"-hi-{level:g}"] = self.interval(level)
        return _table(panel.take(panel.targets), by_suffix)


def _table(panel: Panel, by_suffix: dict[str, np.ndarray]) -> pd.DataFrame:
    """Make a row for each id and time, and a column for each value column and suffix."""
    steps = by_suffix[""].shape[1]
    # The series of one id that end together share a block of rows.
    blocks = pd.MultiIndex.from_arrays([panel.id_index, panel.ends]).factorize()[0]
    leaders = panel.take(np.unique(blocks, return_index=True)[1])
    parts: list[tuple[Any, Any]] = [(panel.clock.name, leaders.times(0, steps))]
    parts += [(name, cells.array[leaders.id_index.repeat(steps)]) for name, cells in panel.ids.items()]
    series_of = pd.Series(blocks).groupby(panel.columns, sort=False).indices
    names = list(dict.fromkeys(panel.columns))
    order = [(name, "") for name in names] + [(name, end) for name in names for end in by_suffix if end]
    for name, suffix in order:
        values = np.full((len(leaders), steps), np.nan)
        values[blocks[series_of[name]]] = by_suffix[suffix][series_of[name]]
        parts.append((name + suffix, values.ravel()))
    if (header := pd.Index([name for name, _ in parts])).has_duplicates:
        twin = header[header.duplicated()][0]
        raise TefnError(f"The forecast would have two columns named '{twin}'. Rename the input's.")
    table = pd.DataFrame(dict(parts))
    if len(leaders) > len(np.unique(panel.id_index)):  # an id's columns end apart
        table = table.groupby([*panel.ids, panel.clock.name], as_index=False).first()[header]
    return table
