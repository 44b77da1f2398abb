"""The steps that all series share: their times, and the table with a row for each id and step."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tefn.data.frequency import MICROSECONDS, MONTHLY, Frequency


class Clock(NamedTuple):
    """The times of a panel's steps."""

    freq: Frequency
    origin: Any  # the time of step 0
    name: str  # of the time column
    stamps: pd.Index | None = None  # the times up to step 0, where they are to be taken as they stand

    def __repr__(self) -> str:
        """This text is part of a panel's checksum, and so of job ids. It must stay as it is."""
        return f"Clock(freq={self.freq!r}, origin={self.origin!r}, name={self.name!r})"

    @classmethod
    def through(cls, times: pd.Index, freq: Frequency) -> Self:
        """Make a clock whose steps have exactly these times. The last of them is step 0."""
        stamps = times.as_unit("us") if isinstance(times, pd.DatetimeIndex) else times
        return cls(freq, stamps[-1], str(times.name), stamps)

    def since(self, step: int) -> Self:
        """Forget the stamps before this step."""
        return self if self.stamps is None else self._replace(stamps=self.stamps[step - 1 :])

    def times(self, steps: np.ndarray, lags: np.ndarray | int = 0) -> pd.Index:
        """Give each step's time. `lags` are in days or months, as for a weekly series on another weekday."""
        freq = self.freq
        if np.any(lags):
            steps = steps * freq.size + np.asarray(lags)
            freq = replace(freq, size=1)
        if self.stamps is not None:
            ahead = freq.shift(self.origin, np.arange(1, steps.max(initial=1) + 1))
            return self.stamps.append(ahead)[steps.ravel() + len(self.stamps) - 1].rename(self.name)
        places, distinct = pd.factorize(steps.ravel())
        return freq.shift(self.origin, distinct)[places].rename(self.name)

    def steps(self, times: pd.Index, first: int, stop: int, lag: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Find each time's nearest step from `first` up to `stop`, and whether it lies on that step."""
        grid = self.times(np.arange(first - 1, stop + 1), lag)
        if isinstance(grid, pd.DatetimeIndex) and isinstance(times, pd.DatetimeIndex):
            if grid.tz is None or times.tz is None or self.freq.unit not in MICROSECONDS:
                grid, times = grid.tz_localize(None), times.tz_localize(None)
            unit = "M" if self.freq.unit in MONTHLY else "us"  # any day stands for its month
            dates = [part.to_numpy("datetime64[us]") for part in (grid, times)]
            places, given = (part.astype(f"datetime64[{unit}]").astype(int) for part in dates)
        else:
            places, given = np.asarray(grid), np.asarray(times)
        ordered = np.maximum.accumulate(places)
        nearest = np.searchsorted(ordered[:-1] + np.diff(ordered) // 2, given)
        gaps = np.diff(ordered)
        close = np.abs(places[nearest] - given) <= gaps[gaps > 0].min() / 2
        return first - 1 + nearest, close & (nearest > 0) & (nearest <= stop - first)

    @property
    def dated(self) -> bool:
        return self.freq.unit != "row"

    def state(self) -> dict[str, Any]:
        """Describe the clock in arrays and plain types, for a checkpoint."""
        times = pd.Index([self.origin]) if self.stamps is None else self.stamps
        zone = getattr(times, "tz", None)
        if zone:  # by name if it has one, else as its latest offset
            zone = getattr(zone, "key", None) or getattr(zone, "zone", None) or times[-1].isoformat()[-6:]
        return {
            "time_column": self.name,
            "times": times.to_numpy("datetime64[us]" if self.dated else "int64").astype("int64"),
            "timezone": zone,
            "frequency": str(self.freq),
            "opening": self.freq.opening,
            "stamped": self.stamps is not None,
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        """Rebuild a clock from its `state`."""
        freq = replace(Frequency.parse(state["frequency"]), opening=state["opening"])
        times = pd.Index(state["times"], name=state["time_column"])
        if freq.unit != "row":
            times = times.astype("datetime64[us]").tz_localize("UTC").tz_convert(state["timezone"])
        return cls(freq, times[-1], state["time_column"], times if state["stamped"] else None)


@dataclass(frozen=True)
class StepTable:
    """The rows of every id, one id after another: what the reader assembles, and a panel's covariates."""

    values: np.ndarray  # [rows, columns], float64, in the data's own units, NaN where missing
    offsets: np.ndarray  # [ids + 1]: where each id's rows begin
    starts: np.ndarray  # [ids]: the step of each id's first row. Its other rows follow step by step
    lags: np.ndarray  # [ids]: see `Clock.times`
    ids: pd.DataFrame  # a row per id, and a column per id column
    columns: tuple[str, ...]
    clock: Clock
    checksum: str | None = None  # of the file, if there is one
    missing_codes: Mapping[str, list[float]] = field(default_factory=dict)  # numbers that mean "missing"
    coded_until: np.ndarray | None = None  # [ids, columns]: the step after each series' last such code
    static: pd.DataFrame | None = None  # a row per id, and a column for each static covariate

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @property
    def ends(self) -> np.ndarray:
        """The step after each id's last row."""
        return self.starts + self.lengths

    @property
    def id_index(self) -> np.ndarray:
        """Each row's place in `ids`."""
        return np.repeat(np.arange(len(self.ids)), self.lengths)

    @functools.cached_property
    def keys(self) -> list[tuple[Any, ...]]:
        return list(zip(*(self.ids[name].tolist() for name in self.ids), strict=True)) or [()]

    def pairs(self, ids: np.ndarray, columns: np.ndarray) -> list[tuple[tuple[Any, ...], str]]:
        """Give each of these series' id and value column."""
        return [(self.keys[id_], self.columns[column]) for id_, column in zip(ids, columns, strict=True)]

    def name(self, id_: int, column: int) -> str:
        return series_name(self.keys[id_], self.columns[column], len(self.columns))

    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        """[ids, columns]: the step of each series' first value, and the step after its last.

        For a series without values the first is the greater.
        """
        steps = (ranges(self.starts, self.lengths).astype(np.int32))[:, None]
        missing = np.isnan(self.values)
        limit = np.int32(2**31 - 2)
        first = np.minimum.reduceat(np.where(missing, limit, steps), self.offsets[:-1])
        last = np.maximum.reduceat(np.where(missing, -limit, steps), self.offsets[:-1])
        return first.astype(np.int64), last.astype(np.int64) + 1

    def at(self, ids: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Give the values [ids, steps, columns] at each id's `steps`. NaN lies outside its rows."""
        rows = steps - self.starts[ids, None]
        inside = (rows >= 0) & (rows < (self.offsets[ids + 1] - self.offsets[ids])[:, None])
        return np.where(
            inside[..., None], self.values.take(self.offsets[ids, None] + rows, 0, mode="clip"), np.nan
        )

    def part(self, ids: np.ndarray, starts: np.ndarray) -> "StepTable":
        """Copy these ids' rows, each from its step in `starts` on."""
        starts = starts.clip(self.starts[ids], self.ends[ids] - 1)
        lengths = self.ends[ids] - starts
        values = self.values[ranges(self.offsets[1:][ids] - lengths, lengths)]
        kept = self.ids.iloc[ids].reset_index(drop=True)
        static = None if self.static is None else self.static.iloc[ids].reset_index(drop=True)
        grid = (offsets_of(lengths), starts, self.lags[ids])
        return StepTable(values, *grid, kept, self.columns, self.clock, static=static)

    def with_ids(self, ids: pd.DataFrame, start: int, rows: int, static: pd.DataFrame | None) -> Self:
        """Add these ids, each with `rows` blank rows from the step `start` on."""
        count = len(ids)
        if self.static is not None:
            described = pd.DataFrame(static, range(count)).reindex(columns=self.static.columns)
            static = pd.concat([self.static, described.astype(self.static.dtypes)], ignore_index=True)
        return replace(
            self,
            values=np.concatenate([self.values, np.full((count * rows, len(self.columns)), np.nan)]),
            offsets=offsets_of(np.append(self.lengths, [rows] * count)),
            starts=np.append(self.starts, [start] * count),
            lags=np.append(self.lags, [0] * count),
            ids=pd.concat([self.ids, ids[[*self.ids]]], ignore_index=True),
            static=None if self.static is None else static,
        )

    def state(self) -> dict[str, Any]:
        """Describe the table, without its clock, in arrays and plain types."""
        arrays = {name: getattr(self, name) for name in ("values", "offsets", "starts", "lags", "columns")}
        frames = {"ids": self.ids} | ({} if self.static is None else {"static": self.static})
        return arrays | {name: frame.to_dict("list") for name, frame in frames.items()}

    @classmethod
    def restored(cls, state: dict[str, Any], clock: Clock) -> Self:
        """Rebuild a table from its `state`."""
        rows = range(len(state["lags"]))
        frames: Any = {name: pd.DataFrame(state[name], rows) for name in ("ids", "static") if name in state}
        return cls(**state | frames, clock=clock)


def series_name(key: tuple[Any, ...], column: str, columns: int) -> str:
    """Such as "north/tea", or "north/tea/units" where an id has several columns."""
    return "/".join(map(str, key if key and columns == 1 else (*key, column)))


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Count up from each start for its length, and join the runs: [5, 0] and [2, 1] give [5, 6, 0]."""
    counted = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    counted += np.arange(len(counted))
    return counted


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(lengths))
