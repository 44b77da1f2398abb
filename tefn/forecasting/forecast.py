"""A forecast of any model, what a user may ask of it, and the table that is made of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from tefn.data.panel import Panel
from tefn.errors import TefnError
from tefn.evaluation.intervals import LEVELS
from tefn.evaluation.quantiles import GRID, MEDIAN, bounds_of
from tefn.forecasting.grouping import Grouping

FAN_LEVEL = 50  # a figure draws this interval inside those that were asked for


class Request:
    """The options that shape a forecast without changing the model."""

    def __init__(
        self,
        levels: Any = (90,),
        nonnegative: bool | str | None = None,
        quantiles: Any = None,
        point: str | None = None,
        bounds: Any = None,
        totals: Grouping | None = None,
    ) -> None:
        """Check the options, which come as a user gave them."""
        if not (nonnegative is None or isinstance(nonnegative, bool) or nonnegative == "auto"):
            raise TefnError(f"nonnegative must be true, false or auto, got {nonnegative!r}.")
        if point not in (None, "median", "mean"):
            raise TefnError(f"point must be median or mean, got {point!r}.")
        self.nonnegative = nonnegative
        self.point = point
        self.totals = totals
        self.bounds = _bounds(bounds)
        self.levels = _numbers(levels)
        self.quantiles = _numbers(quantiles)
        if not all(1 < level <= LEVELS[-1] for level in self.levels):
            raise TefnError(
                f"levels must be percentages above 1 and up to 99, such as [80,90]; got {levels!r}."
            )
        if not all(GRID[0] <= probability <= GRID[-1] for probability in self.quantiles):
            raise TefnError(f"quantiles must lie from 0.005 to 0.995, such as [0.5,0.95]; got {quantiles!r}.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Take the request from a command's options."""
        if not isinstance(totals := options["totals"], Mapping):
            raise TefnError("Ask for totals with totals.by and totals.over, such as totals.over=all.")
        asked = totals["by"] is not None or totals["over"] is not None
        return cls(
            options["levels"],
            options["nonnegative"],
            options["quantiles"],
            options["point"],
            options["bounds"],
            Grouping.of(totals["by"], totals["over"]) if asked else None,
        )

    @property
    def probabilities(self) -> list[float]:
        """Those of every quantile that the table, the figure and the totals need."""
        return list(
            dict.fromkeys(
                [
                    *bounds_of(*self.levels, FAN_LEVEL),
                    *self.quantiles,
                    0.5,
                    *(GRID.tolist() if self.totals else ()),
                ]
            )
        )

    @property
    def suffixes(self) -> dict[str, float]:
        """The probability behind each column NAME-lo-90, NAME-q95 and so on, by its suffix."""
        sides = [f"-{side}-{level:g}" for level in self.levels for side in ("lo", "hi")]
        bounds = dict(zip(sides, bounds_of(*self.levels), strict=True))
        return bounds | {f"-q{100 * probability:g}": probability for probability in self.quantiles}


def _bounds(value: Any) -> tuple[float, float]:
    """Check the lowest and the highest possible value. An open side is infinite."""
    sides = [None, None] if value is None else list(value) if isinstance(value, list | tuple) else []
    if len(sides) == 2 and all(
        isinstance(side, Real | None) and not isinstance(side, bool) for side in sides
    ):
        low = -np.inf if sides[0] is None else float(sides[0])
        high = np.inf if sides[1] is None else float(sides[1])
        if low < high:
            return low, high
    raise TefnError(
        f"bounds must be the lowest and the highest value, such as [0,100] or [null,50]; got {value!r}."
    )


def _numbers(value: Any) -> list[float]:
    """List an option's distinct values. Whatever is no number becomes NaN, which every range refuses."""
    listed = [] if value is None else value if isinstance(value, list | tuple | np.ndarray) else [value]
    return list(dict.fromkeys(item if isinstance(item, int | float) else np.nan for item in listed))


@dataclass(frozen=True)
class Forecast:
    """Arrays [series, steps], in the data's own units. The panel that was forecast has names and dates."""

    point: np.ndarray
    quantiles: Mapping[float, np.ndarray] = field(default_factory=dict)  # by probability
    mean: np.ndarray | None = None  # where it differs from the point forecast
    spread: np.ndarray | None = None  # the size of error that a member without quantiles expects
    unusual: np.ndarray | None = None  # of the history: see `Cleaned.listed`

    @classmethod
    def on_grid(cls, quantiles: np.ndarray) -> Self:
        """Make a forecast from quantiles [series, steps, grid], with the median as its point."""
        return cls(
            quantiles[..., MEDIAN], dict(zip(GRID.tolist(), np.moveaxis(quantiles, 2, 0), strict=True))
        )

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
        means = [part.mean for part in parts if part.mean is not None]
        return cls(
            np.concatenate([part.point for part in parts]),
            quantiles,
            np.concatenate(means) if means else None,
        )

    @property
    def expected(self) -> np.ndarray:
        """The mean."""
        return self.point if self.mean is None else self.mean

    def quantile(self, probability: float) -> np.ndarray:
        """Give one of the quantiles that the model was asked for."""
        return self.quantiles[probability]

    def interval(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Give the bounds of the central interval that should hold `level` percent of the values."""
        low, high = bounds_of(level)
        return self.quantile(low), self.quantile(high)

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Apply `change` to the point forecast and to every quantile."""
        quantiles = {p: change(values) for p, values in self.quantiles.items()}
        return type(self)(change(self.point), quantiles, None if self.mean is None else change(self.mean))

    def take(self, series: np.ndarray | int) -> Self:
        """Keep these series."""
        return self.map(lambda values: values[series])

    def clip(self, low: np.ndarray | float, high: np.ndarray | float = np.inf) -> Self:
        """Keep every value between `low` and `high`."""
        return self.map(lambda values: values.clip(low, high))

    def table(self, panel: Panel, request: Request, truth: np.ndarray | None = None) -> pd.DataFrame:
        """Lay out the time column, the id columns, the forecasts of the panel's targets, then quantiles.

        With the `truth`, that takes a target's own name, and its forecast is NAME-forecast.
        """
        by_suffix = {"": self.point} if truth is None else {"": truth, "-forecast": self.point}
        by_suffix |= {suffix: self.quantile(probability) for suffix, probability in request.suffixes.items()}
        return _table(panel.take(panel.targets), by_suffix)


def value_columns(names: Sequence[str], suffixes: Sequence[str]) -> list[tuple[str, str]]:
    """Order a table's value columns: every plain name, and then each name's other columns."""
    return [(name, "") for name in names] + [(name, end) for name in names for end in suffixes if end]


def _table(panel: Panel, by_suffix: dict[str, np.ndarray]) -> pd.DataFrame:
    """Make a row for each id and time, and a column for each value column and suffix."""
    steps = by_suffix[""].shape[1]
    # The series of one id that end together share a block of rows.
    blocks = pd.MultiIndex.from_arrays([panel.id_index, panel.ends]).factorize()[0]
    leaders = panel.take(np.unique(blocks, return_index=True)[1])
    parts: list[tuple[Any, Any]] = [(panel.clock.name, leaders.times(0, steps))]
    parts += [(name, cells.array[leaders.id_index.repeat(steps)]) for name, cells in panel.ids.items()]
    series_of = pd.Series(blocks).groupby(panel.columns, sort=False).indices
    for name, suffix in value_columns(list(dict.fromkeys(panel.columns)), list(by_suffix)):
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
