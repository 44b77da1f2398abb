"""A panel as the shared network reads it: windows of history, covariates, calendar and labels."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from tefn.data.frequency import DAY, MICROSECONDS, WEEK, wall_clock
from tefn.data.missing import mean
from tefn.data.panel import Panel
from tefn.data.steps import StepTable
from tefn.forecasting.auto.features import ANY, HOLIDAYS, Feature, Features, step_days
from tefn.models.shared import CYCLES, LATEST, Inputs
from tefn.reading.roles.known import labels_of

LOOK_BACKS = (2, 4, 7)  # in horizons or seasons, whichever are longer
LONGEST_LOOK_BACK = 1024
EFFECT_SEASONS = 16  # from which a window's own regression learns the covariates' effects
ROWS_PER_CATEGORY = 100  # with fewer, a label would only help to learn series by heart
MOST_CATEGORIES = 5000
PAST_AGES = np.array([1, 2, 3, 5, 8, 12, 18, 24, 36, 48])  # the steps before an origin that are read


@dataclass
class Layout:
    """What the network reads, as the training data decided it. Its fields are arrays and plain types."""

    look_backs: list[int]
    season: int  # the short cycle
    length: int  # of a window's history
    long_cycles: list[int] = field(default_factory=list)  # a week of hours, a year of days or weeks
    yearly: bool = False  # whether the history is long enough to learn the time of year
    known: np.ndarray | None = None  # [2, covariates]: each one's centre and scale
    past: dict[str, float] = field(default_factory=dict)  # each past covariate's scale
    categories: dict[str, list[str]] = field(default_factory=dict)  # of each label
    numbers: dict[str, list[float]] = field(default_factory=dict)  # each static number's centre and scale

    @classmethod
    def of(cls, panel: Panel, horizon: int) -> Self:
        """Decide the layout for a panel."""
        freq = panel.clock.freq
        days = step_days(freq) if panel.clock.dated else np.inf
        season = freq.season if days < 7 or freq.season <= 12 else 1  # a year of weeks is a long cycle
        longest = int(panel.lengths.max())
        look_backs = [
            min(max(horizon, season, 4) * times, LONGEST_LOOK_BACK, longest) for times in LOOK_BACKS
        ]
        for_effects = min(EFFECT_SEASONS * season, LONGEST_LOOK_BACK) * bool(panel.covariates.columns)
        cycles = {*freq.seasons, *([364] if str(freq) == "D" else [])} - {season}
        lags = [cycle * times for cycle in sorted(cycles) for times in (1, 2)]
        layout = cls(look_backs, season, max(look_backs[-1], CYCLES * season, LATEST, for_effects))
        layout.long_cycles = [lag for lag in lags if lag + horizon < min(longest, 4000)]
        layout.yearly = days < 300 and longest * days >= 2 * 365
        layout.known = np.stack([mean(panel.covariates.values, axis=0), _usual_deviation(panel.covariates)])
        if panel.past:
            layout.past = dict(zip(panel.past.columns, _usual_deviation(panel.past).tolist(), strict=True))
        most = min(MOST_CATEGORIES, panel.lengths.sum() // ROWS_PER_CATEGORY)
        for name, cells in _descriptions(panel).items():
            if cells.dtype.kind == "f":
                layout.numbers[name] = [float(cells.mean()), float(np.nan_to_num(cells.std()) or 1)]
            elif 1 < cells.nunique() <= most:
                layout.categories[name] = cells.dropna().unique().tolist()
        return layout

    def describe(self, panel: Panel) -> np.ndarray:
        """Encode what describes each series: [series, labels + numbers], with 0 for what is unknown."""
        cells = pd.DataFrame(_descriptions(panel)).reindex(columns=[*self.categories, *self.numbers])
        columns = [
            pd.Index(names).get_indexer(pd.Index(cells[label])) + 1.0
            for label, names in self.categories.items()
        ]
        for name, (centre, scale) in self.numbers.items():
            standardised = (pd.to_numeric(cells[name], errors="coerce") - centre) / scale
            columns.append(np.arcsinh(standardised.fillna(0).to_numpy()))
        return np.reshape(columns, (len(columns), len(panel))).T


def _descriptions(panel: Panel) -> dict[str, pd.Series]:
    """List what describes each series: its ids, value column and identity as text, and its static columns."""
    ids = panel.ids.astype(str).iloc[panel.id_index].reset_index(drop=True)
    columns = {str(name): cells for name, cells in ids.items()}
    columns[" column"] = pd.Series(panel.columns, dtype=str)
    if max(cells.nunique() for cells in columns.values()) < len(panel):  # no column alone tells series apart
        columns[" series"] = pd.Series(panel.trained.astype(str))
    if panel.covariates.static is not None:
        for name, cells in panel.covariates.static.iloc[panel.id_index].reset_index(drop=True).items():
            columns[str(name)] = cells if cells.dtype.kind == "f" else labels_of(cells).where(cells.notna())
    return columns


def _usual_deviation(table: StepTable) -> np.ndarray:
    """Give each column's median deviation within an id, among the ids in which it varies, or else 1."""
    if not table.columns:
        return np.zeros(0)
    deviations = pd.DataFrame(table.values).groupby(table.id_index).std()
    varies = deviations > 1e-9 * np.abs(mean(table.values, axis=0))
    return deviations.where(varies).median().fillna(1).to_numpy()


class PanelWindows:
    """The windows of one panel. Nothing of a series or its past covariates is read after an origin."""

    def __init__(
        self,
        panel: Panel,
        layout: Layout,
        descriptions: np.ndarray,
        horizon: int,
        holidays: str | None,
        rows: int,
    ) -> None:
        """Prepare for origins in each series' last `rows`. `descriptions` comes from `Layout.describe`."""
        self.panel = panel
        self.layout = layout
        self.horizon = horizon
        self.labels, self.numbers = np.split(descriptions, [len(layout.categories)], 1)
        self.scale = panel.scales()[:, None]
        level = panel.per_series(mean, layout.look_backs[0])[:, None]
        self.shift = level - level.clip(-1000 * self.scale, 1000 * self.scale)  # for levels beyond float32
        features = Features(panel, holidays, horizon, rows)
        self.first_step = features.first
        self.calendar = _calendar(features, layout.yearly)

    def values(self, series: np.ndarray, start: np.ndarray, size: int) -> np.ndarray:
        """Give scaled values [series, size] from `start`, counted from each series' end. NaN is missing."""
        return (self.panel.take(series).window(start, size) - self.shift[series]) / self.scale[series]

    def inputs(self, series: np.ndarray, back: np.ndarray) -> Inputs:
        """Gather the windows whose origins lie `back` rows before these series' ends."""
        layout = self.layout
        origins = self.panel.ends[series] - back
        history = self.values(series, -back - layout.length, layout.length)
        arrays = [
            np.nan_to_num(history),
            np.isfinite(history),
            self._known(series, origins),
            self.calendar[(origins - self.first_step)[:, None] + np.arange(self.horizon)],
            self._echoes(series, back),
            np.concatenate([self._past(series, origins), self.numbers[series]], 1),
        ]
        history_, observed, known, calendar, echoes, facts = (torch.from_numpy(x).float() for x in arrays)
        labels = torch.from_numpy(self.labels[series]).long()
        return Inputs(history_, observed, known, calendar, echoes, facts, labels)

    def _known(self, series: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Standardise the known covariates [series, L + H, covariates]. A gap takes the window's mean."""
        steps = origins[:, None] + np.arange(-self.layout.length, self.horizon)
        if self.layout.known is None or not self.layout.known.size:
            return np.zeros((*steps.shape, 0))
        centre, scale = self.layout.known[..., None]
        values = self.panel.covariates.at(self.panel.id_index[series], steps).swapaxes(1, 2)
        x = torch.from_numpy((np.ascontiguousarray(values) - centre) / scale).float()
        usual = x[..., : self.layout.length].nanmean(2, keepdim=True).nan_to_num(0)
        # An id may lie far from the others, and a plan far from all history. Neither is followed all the way.
        return (usual.asinh() + (x - usual).nan_to_num(0).clamp(-8, 8)).mT.numpy()

    def _echoes(self, series: np.ndarray, back: np.ndarray) -> np.ndarray:
        """Give [series, H, long cycles]: how each series moved on from its level one such cycle earlier."""
        recent = self.layout.look_backs[0]
        echoes = np.full((len(series), self.horizon, len(self.layout.long_cycles)), np.nan)
        for place, lag in enumerate(self.layout.long_cycles):
            steps = min(lag, self.horizon)  # later ones would lie after the origin
            before, after = np.split(self.values(series, -back - lag - recent, recent + steps), [recent], 1)
            level = np.where(np.isfinite(before).any(1), mean(before), np.nan)
            echoes[:, :steps, place] = after - level[:, None]
        return echoes

    def _past(self, series: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Give the past covariates at `PAST_AGES`, around their mean: [series, ages × covariates]."""
        table = self.panel.past
        x = np.full((len(series), len(PAST_AGES), len(self.layout.past)), np.nan)
        if table and self.layout.past:
            places = pd.Index(table.columns).get_indexer(pd.Index(self.layout.past))
            values = table.at(self.panel.id_index[series], origins[:, None] - PAST_AGES)
            x[..., places >= 0] = values[..., places[places >= 0]]
        x = (x - mean(x, axis=1)[:, None]) / list(self.layout.past.values())
        return np.arcsinh(np.nan_to_num(x)).reshape(len(series), -1)


def _calendar(features: Features, yearly: bool) -> np.ndarray:
    """Describe each step that the features cover by waves of the day, week and year, and by holidays."""
    clock = features.panel.clock
    times: Any = clock.times(np.arange(features.first, features.stop))
    if not clock.dated:
        return np.zeros((len(times), 0), np.float32)
    step = features.step_days * DAY
    cycles = [DAY] * (clock.freq.unit in MICROSECONDS) + [WEEK] * (step < WEEK) + [365.2425 * DAY] * yearly
    angles = [
        2 * np.pi * harmonic * (wall_clock(times) / cycle % 1) for cycle in cycles for harmonic in (1, 2, 3)
    ]
    columns = [wave(angle) for angle in angles for wave in (np.sin, np.cos)]
    if features.place:
        columns += [features.calendar(Feature(HOLIDAYS, ANY, "holiday", at))[0] for at in (-1, 0, 1)]
    return np.reshape(columns, (len(columns), len(times))).T.astype(np.float32)
