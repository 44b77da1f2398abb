"""The panel: any number of series, each with its own first and last step. Nothing is padded."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tefn.data.frequency import Frequency
from tefn.data.missing import filled, mean
from tefn.data.steps import Clock, StepTable, offsets_of, ranges, series_name
from tefn.data.table import DenseTable, SplitRows

RECENT = 1000  # the rows by which a series' scale and kind are judged
BLOCK_VALUES = 2**19
INTERMITTENT = 0.2  # the share of zeros from which a series of counts is forecast by its mean rate
PER_SERIES = (
    "firsts",
    "lengths",
    "ends",
    "id_index",
    "columns",
    "trained",
    "intermittent",
    "negative",
    "target_rank",
    "level_doubt",
)

Pairs = Sequence[tuple[tuple[Any, ...], str]]  # each series' id and value column
# For each known column, its categories, of which the first is the usual state. Numbers have None, or an empty
# list where a blank is zero.
Categories = Mapping[str, Sequence[str] | None]


def is_intermittent(x: np.ndarray) -> np.ndarray:
    """Tell which of [series, rows] are often zero. Zeros before the first sale do not count."""
    launched = np.logical_or.accumulate(x > 0, axis=1) & ~np.isnan(x)
    return ((launched & (x == 0)).sum(1) >= INTERMITTENT * launched.sum(1)) & ~(x < 0).any(1)


class Provenance(NamedTuple):
    """What a run records of where its data came from."""

    checksum: str
    split: SplitRows | None = None  # where the rows are split once, for training, validation and test
    official: bool = False  # a benchmark file with the catalogue's checksum
    missing_codes: Mapping[str, list[float]] = {}  # the numbers that were taken to mean "missing"


@dataclass(frozen=True)
class Panel:
    """A series is one column of one id. A wide table is a single id with many columns.

    `take`, `before` and `split` copy no values, and a pickled panel holds only those of its own series.
    """

    values: np.ndarray  # every series' rows, float64, in the data's own units, NaN where missing
    firsts: np.ndarray  # [series]: where each begins in `values`
    lengths: np.ndarray  # [series]
    ends: np.ndarray  # [series]: the step after each one's last row
    id_index: np.ndarray  # [series]: each one's row in `ids`
    columns: np.ndarray  # [series]: each one's value column
    trained: np.ndarray  # [series]: each one's place among the series of the fit, or -1 for a new one
    intermittent: np.ndarray  # [series]: whether it is so often zero that its mean rate is forecast
    negative: np.ndarray  # [series]: whether it has ever been below zero
    clock: Clock
    covariates: StepTable  # the ids with their static covariates, and the known ones up to a horizon ahead
    provenance: Provenance
    categories: Categories = field(default_factory=dict)
    # [series]: each one's place among the targets, or -1 if it is only read. None if all are targets.
    target_rank: np.ndarray | None = None
    train_share: float | None = None  # of the split's training rows, if only the first are learned from
    past: StepTable | None = None  # what each id reads as history: its past covariates and its targets
    # [series]: for one whose history is borrowed from others, the deviation of its log level; else 0.
    level_doubt: np.ndarray | None = None

    @classmethod
    def aligned(
        cls,
        values: np.ndarray,
        pairs: Pairs,
        times: pd.Index,
        freq: Frequency,
        provenance: Provenance,
        id_columns: Sequence[str] = (),
    ) -> Self:
        """Make a panel of `values` [rows, series], whose series share their `times`."""
        rows, count = values.shape
        keys = {key: place for place, key in enumerate(dict.fromkeys(key for key, _ in pairs))}
        ids = pd.DataFrame(list(keys), range(len(keys)), list(id_columns))
        clock = Clock.through(times, freq)
        zeros = np.zeros(len(ids), int)
        covariates = StepTable(np.empty((len(ids), 0)), np.arange(len(ids) + 1), zeros, zeros, ids, (), clock)
        return cls(
            values=values.T.ravel(),
            firsts=rows * np.arange(count),
            lengths=np.full(count, rows),
            ends=np.ones(count, int),
            id_index=np.array([keys[key] for key, _ in pairs]),
            columns=np.array([column for _, column in pairs], object),
            trained=np.arange(count),
            intermittent=np.zeros(count, bool),
            negative=np.fmin.reduce(values) < 0,
            clock=clock,
            covariates=covariates,
            provenance=provenance,
        )

    def __len__(self) -> int:
        return len(self.lengths)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.compact())

    @property
    def starts(self) -> np.ndarray:
        """The step of each series' first row."""
        return self.ends - self.lengths

    @property
    def floors(self) -> np.ndarray:
        """Each series' lowest plausible value: 0 if it has never been negative, and else −∞."""
        return np.where(self.negative, -np.inf, 0)

    @property
    def borrowed(self) -> np.ndarray:
        """Which series have no history of their own."""
        return np.zeros(len(self), bool) if self.level_doubt is None else self.level_doubt > 0

    @property
    def ids(self) -> pd.DataFrame:
        """A row per id, and a column per id column."""
        return self.covariates.ids

    @property
    def pairs(self) -> Pairs:
        """Each series' id and value column."""
        keys = self.covariates.keys
        return [(keys[id_], name) for id_, name in zip(self.id_index.tolist(), self.columns, strict=True)]

    @property
    def targets(self) -> np.ndarray:
        """The places of the series to forecast, in the order that they were asked for."""
        if self.target_rank is None:
            return np.arange(len(self))
        return np.argsort(self.target_rank)[(self.target_rank < 0).sum() :]

    def names(self, series: Sequence[int] | np.ndarray) -> list[str]:
        """Name these series as messages and figures do."""
        width = len(set(self.columns))
        return [series_name(self.covariates.keys[self.id_index[i]], self.columns[i], width) for i in series]

    def times(self, start: np.ndarray | int, size: int) -> pd.Index:
        """Give the times [series × size] from `start`, which is counted from each series' end."""
        steps = (self.ends + start)[:, None] + np.arange(size)
        return self.clock.times(steps, self.covariates.lags[self.id_index, None])

    def next_times(self, steps: int) -> pd.Index:
        """Give the times that follow the panel's last row."""
        return self.take([int(self.ends.argmax())]).times(0, steps)

    def history(self, series: int, rows: int) -> pd.Series:
        """Give one series' last rows, by time."""
        rows = min(rows, int(self.lengths[series]))
        one = self.take([series])
        return pd.Series(one.last(rows)[0], one.times(-rows, rows))

    def take(self, series: Sequence[int] | np.ndarray | slice) -> Self:
        """Keep these series, in this order. One may be taken several times."""
        arrays = {name: getattr(self, name) for name in PER_SERIES}
        return replace(self, **{name: array[series] for name, array in arrays.items() if array is not None})

    def split(self, size: int) -> list[Self]:
        """Cut the panel into parts of at most `size` series."""
        return [self.take(slice(first, first + size)) for first in range(0, len(self), size)]

    def before(self, rows: np.ndarray | int) -> Self:
        """Go back to how each series was this many rows ago."""
        return replace(self, lengths=self.lengths - rows, ends=self.ends - rows)

    def tail(self, rows: np.ndarray | int) -> Self:
        """Copy each series' last rows, and the covariates from there on."""
        lengths = self.lengths.clip(max=rows)
        starts = self.covariates.ends - 1
        np.minimum.at(starts, self.id_index, self.ends - lengths)
        return replace(
            self,
            values=self.values[ranges(self.firsts + self.lengths - lengths, lengths)],
            firsts=offsets_of(lengths)[:-1],
            lengths=lengths,
            clock=self.clock.since(int(starts.min())),
            covariates=self.covariates.part(np.arange(len(starts)), starts),
            past=self.past and self.past.part(np.arange(len(starts)), starts),
        )

    def compact(self) -> Self:
        """Copy the panel without the values and ids of series that it no longer has."""
        ids, id_index = np.unique(self.id_index, return_inverse=True)
        covariates = self.covariates.part(ids, self.covariates.starts[ids])
        past = self.past and self.past.part(ids, self.past.starts[ids])
        return replace(self, id_index=id_index, covariates=covariates, past=past).tail(self.lengths)

    def with_values(self, values: np.ndarray) -> Self:
        """Put `values` [series, rows] in place of the series' histories."""
        rows = values.shape[1]
        firsts = rows * np.arange(len(self))
        return replace(self, values=values.ravel(), firsts=firsts, lengths=np.full(len(self), rows))

    def window(self, start: np.ndarray | int, size: int) -> np.ndarray:
        """Give the values [series, size] from `start`, counted from each series' end. NaN lies outside."""
        rows = (self.lengths + start)[:, None] + np.arange(size)
        inside = (rows >= 0) & (rows < self.lengths[:, None])
        return np.where(inside, self.values.take(self.firsts[:, None] + rows, mode="clip"), np.nan)

    def last(self, rows: int) -> np.ndarray:
        """Give the last values [series, rows], padded on the left with NaN."""
        return self.window(-rows, rows)

    def blocks(self, rows: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the series' places and at most their last `rows`, in bounded blocks of like length."""
        waiting = np.argsort(-self.lengths, kind="stable")
        while len(waiting):
            width = min(rows, int(self.lengths[waiting[0]]))
            series, waiting = np.split(waiting, [max(1, BLOCK_VALUES // width)])
            yield series, self.take(series).last(width)

    def per_series(self, measure: Callable[[np.ndarray], np.ndarray], rows: int = RECENT) -> np.ndarray:
        """Measure every series on its last rows. `measure` maps [series, rows] to [series, ...]."""
        parts = [(series, measure(x)) for series, x in self.blocks(rows)]
        order, figures = map(np.concatenate, zip(*parts, strict=True))
        return figures[np.argsort(order)]

    def scales(self) -> np.ndarray:
        """Compute MASE's divisor: the mean absolute change over a season, or else a step. It is never 0."""
        season = self.clock.freq.season

        def measure(x: np.ndarray) -> np.ndarray:
            scale = np.zeros(len(x))
            for change in (x[:, season:] - x[:, :-season], np.diff(x), 0.1 * x):
                scale = np.where(scale > 0, scale, mean(np.abs(change)))
            return np.where(scale > 0, scale, 1)

        return self.per_series(measure, max(RECENT, 3 * season))

    def dense(self) -> DenseTable:
        """Lay the series side by side over all of their steps, with the gaps filled, for `training/`."""
        steps = np.arange(self.starts.min(), self.ends.max())
        rows = len(steps)
        if (self.lengths == rows).all() and (self.firsts == rows * np.arange(len(self))).all():
            values = self.values[: len(self) * rows].reshape(-1, rows)  # a benchmark is not copied
        else:
            values = self.window(steps[0] - self.ends, rows)
        observed = ~np.isnan(values.T)
        table = DenseTable(
            values=filled(values).T,
            columns=tuple(self.names(range(len(self)))),
            times=self.clock.times(steps),
            freq=self.clock.freq,
            split=self.provenance.split or SplitRows.by_shares(rows),
            observed=None if observed.all() else observed,
            targets=None if self.target_rank is None else tuple(self.targets.tolist()),
        )
        return table if self.train_share is None else table.few_shot(self.train_share)

    def state(self) -> dict[str, Any]:
        """Describe the panel in arrays and plain types, for a checkpoint."""
        split = self.provenance.split
        return vars(self) | {
            "columns": self.columns.tolist(),
            "clock": self.clock.state(),
            "covariates": self.covariates.state(),
            "past": self.past and self.past.state(),
            "provenance": self.provenance._asdict() | {"split": split and list(split)},
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        """Rebuild a panel from its `state`."""
        clock = Clock.restored(state["clock"])
        split = state["provenance"]["split"]
        parts: dict[str, Any] = {
            "columns": np.array(state["columns"], object),
            "clock": clock,
            "covariates": StepTable.restored(state["covariates"], clock),
            "past": state.get("past") and StepTable.restored(state["past"], clock),
            "provenance": Provenance(**state["provenance"] | {"split": split and SplitRows(*split)}),
        }
        return cls(**state | parts)
