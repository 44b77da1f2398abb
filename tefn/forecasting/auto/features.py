"""What may move a series beside its own past: known covariates, holidays and the time of year."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tefn.data.frequency import DAY, MICROSECONDS, MONTHLY, Frequency
from tefn.data.missing import interpolated, mean
from tefn.data.panel import Panel
from tefn.errors import TefnError, unknown
from tefn.reading.roles.known import input_columns

HOLIDAYS = " holidays"  # a group of features. No column's name begins with a space
YEAR = " year"
ANY = "any holiday"
BENDS = (-1, 0, 1, 2)  # in standard deviations from a covariate's mean
HARMONICS = 10
YEAR_DAYS = (500, 420)  # of daily and of weekly history, from which the time of year is tried
HOLIDAY_DAYS = 2  # on either side of a holiday, each of which has an effect of its own


class Feature(NamedTuple):
    """One column of the regression that estimates effects."""

    group: str  # a known column, HOLIDAYS or YEAR. A group is kept or dropped as a whole
    name: str  # a column of the inputs, a holiday, or sin or cos
    form: str  # "flag", "line", "bend", "day line", "day bend", "holiday", "holiday ending" or "wave"
    at: int = 0  # where it bends, how many days or steps after the holiday, or which harmonic


def holiday_calendar(place: str, years: Sequence[int] = ()) -> Any:
    """Return the holidays of a country or region, such as DE or US-CA."""
    import holidays

    country, _, region = place.strip().replace("_", "-").partition("-")
    countries = holidays.list_supported_countries()
    if country.upper() not in countries:
        raise TefnError(
            f"dataset.holidays must be a country's ISO code, alone or with a region, such as DE or US-CA; "
            f"got '{place}'."
        )
    regions = {name.upper(): name for name in countries[country.upper()]}
    if region and region.upper() not in regions:
        raise unknown(f"region of {country.upper()} in dataset.holidays", region, list(regions.values()))
    national = holidays.country_holidays(country.upper())
    # A saved model finds its holidays by name, so the names must not follow the machine's language.
    language = "en_US" if "en_US" in national.supported_languages else national.default_language
    return holidays.country_holidays(country.upper(), regions.get(region.upper()), years, language=language)


def holiday_days(features: Sequence[Feature], place: str, year: int) -> dict[str, str]:
    """Give a date near `year` for each holiday among the features, by which `renamed` knows it again."""
    calendar = holiday_calendar(place, range(year - 7, year + 2))  # a day in lieu comes only in some years
    days = {name: day.isoformat() for day in sorted(calendar) for name in calendar.get_list(day)}
    return {name: days[name] for group, name, *_ in features if group == HOLIDAYS and name in days}


def renamed(features: Sequence[Feature], place: str, days: Mapping[str, str]) -> list[Feature]:
    """Update saved holidays' names, which the holidays package may change (Whit to Pentecost Monday)."""
    calendar = holiday_calendar(place)
    names = {}
    for old, day in days.items():
        current = calendar.get_list(day)
        if old not in current and len(new := [name for name in current if name not in days]) == 1:
            names[HOLIDAYS, old] = new[0]
    return [feature._replace(name=names.get(feature[:2], feature.name)) for feature in features]


def step_days(freq: Frequency) -> float:
    """Return the length of a step in days."""
    return freq.size * (30.4 if freq.unit in MONTHLY else MICROSECONDS.get(freq.unit, DAY) / DAY)


class Features:
    """The features' values for one panel."""

    def __init__(self, panel: Panel, place: str | None, horizon: int, rows: int) -> None:
        """Cover the steps from `rows` before each series' end to a `horizon` after it."""
        self.panel = panel
        self.place = place
        self.first = int((panel.ends - panel.lengths.clip(max=rows)).min()) - 2
        self.stop = int(panel.ends.max()) + horizon + 2
        self.step_days = step_days(panel.clock.freq)
        self.calendar = functools.cache(self._calendar_values)
        self.lags, self.lag_of = np.unique(panel.covariates.lags[panel.id_index], return_inverse=True)

    @functools.cached_property
    def dates(self) -> np.ndarray:
        """The date of each covered step, [lags, steps]. A lag moves a series to its own weekday or month."""
        steps = np.arange(self.first, self.stop) + 0 * self.lags[:, None]
        times: Any = self.panel.clock.times(steps, self.lags[:, None])
        return times.tz_localize(None).to_numpy().astype("datetime64[D]").reshape(len(self.lags), -1)

    @functools.cached_property
    def holidays(self) -> dict[str, np.ndarray]:
        """Each holiday's dates, in and around the covered years."""
        years = pd.DatetimeIndex([self.dates.min(), self.dates.max()]).year
        calendar = holiday_calendar(str(self.place), range(years[0] - 1, years[1] + 2))
        days: dict[str, list[Any]] = {}
        for day in sorted(calendar):
            for name in (*calendar.get_list(day), ANY):
                days.setdefault(name, []).append(day)
        return {name: np.array(dates, "datetime64[D]") for name, dates in days.items()}

    def candidates(self) -> list[Feature]:
        """List every feature that the covariates, the holidays and the dates allow."""
        panel = self.panel
        features = []
        for column, (group, category) in input_columns(panel.categories).items():
            values = panel.covariates.values[:, panel.covariates.columns.index(column)]
            if category is not None or np.isin(values[self.is_past & ~np.isnan(values)], (0, 1)).all():
                features.append(Feature(group, column, "flag"))
                continue
            for span in ("", "day ")[: 1 + (panel.clock.dated and self.step_days < 0.5)]:
                features.append(Feature(group, column, f"{span}line"))
                features += [Feature(group, column, f"{span}bend", at) for at in BENDS]
        if self.place:
            if not panel.clock.dated or self.step_days > 100:
                raise TefnError(
                    "dataset.holidays needs dated rows at most a quarter apart. Leave the option out."
                )
            for name in sorted(self.holidays):
                features += [Feature(HOLIDAYS, name, "holiday", at) for at in self._holiday_shifts]
        history_days = panel.lengths.max() * self.step_days
        if panel.clock.dated and 1 <= self.step_days <= 14 and history_days >= YEAR_DAYS[self.step_days >= 7]:
            for harmonic in range(1, HARMONICS + 1):
                features += [Feature(YEAR, wave, "wave", harmonic) for wave in ("sin", "cos")]
        return features

    @functools.cached_property
    def is_past(self) -> np.ndarray:
        """Which rows of the covariates lie before the end of their id's history."""
        inputs = self.panel.covariates
        ends = inputs.starts.copy()
        np.maximum.at(ends, self.panel.id_index, self.panel.ends)
        end_rows = inputs.offsets[:-1] + ends - inputs.starts
        return np.arange(len(inputs.values)) < np.repeat(end_rows, inputs.lengths)

    def _calendar_values(self, feature: Feature) -> np.ndarray:
        """Compute a holiday or a yearly wave at every covered step: [lags, steps]."""
        dates = self.dates
        if feature.form == "wave":  # the faster a wave, the more evidence it needs
            angle = 2 * np.pi * feature.at * dates.astype(int) / 365.2425
            return getattr(np, feature.name)(angle) / feature.at
        days = self.holidays.get(feature.name, np.zeros(0, "datetime64[D]"))
        if self.step_days <= 1:
            return np.isin(dates - feature.at, days).astype(float)
        if self.panel.clock.freq.unit in MONTHLY:
            dates = dates.astype("datetime64[M]").astype("datetime64[D]")
        if feature.form == "holiday ending":  # a step's date is its last day
            dates = dates - int(self.step_days - 1)
        counts = np.diff(np.searchsorted(days, dates), append=0).clip(0)  # holidays within each step
        return np.roll(counts, feature.at, 1).astype(float)

    def of_series(self, table: np.ndarray, series: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Pick from `table` [lags, steps] these series' steps, which are counted from each one's end."""
        places = self.panel.ends[series, None] + np.arange(start, stop) - self.first
        return np.reshape(table, (len(self.lags), -1))[self.lag_of[series, None], places.clip(0)]

    def near_holidays(self, series: np.ndarray, rows: int) -> np.ndarray:
        """Mark those of these series' last rows to which a holiday's features reach."""
        if not self.place or not self.panel.clock.dated:
            return np.zeros((len(series), rows), bool)
        near = np.sum(
            [self.calendar(Feature(HOLIDAYS, ANY, "holiday", at)) for at in self._holiday_shifts], 0
        )
        return self.of_series(near > 0, series, -rows, 0)

    @property
    def _holiday_shifts(self) -> range:
        """The days, or the longer steps, around a holiday that have features."""
        reach = HOLIDAY_DAYS if self.step_days <= 1 else 1
        return range(-reach, reach + 1)

    def covariates(self, index: np.ndarray, steps: np.ndarray) -> dict[str, np.ndarray]:
        """Read each covariate at `steps` [series, steps]. Gaps are filled, unless it has no value at all."""
        inputs = self.panel.covariates
        ids = self.panel.id_index[index, None]
        rows = (steps - inputs.starts[ids]).clip(0, inputs.lengths[ids] - 1) + inputs.offsets[ids]
        return {name: _fill_gaps(inputs.values[rows, column]) for column, name in enumerate(inputs.columns)}

    def values(
        self, features: Sequence[Feature], index: np.ndarray, steps: np.ndarray, units: np.ndarray
    ) -> np.ndarray:
        """Compute the design matrix [series, steps, features], with covariates standardised by `units`."""
        design = np.empty((len(features), *steps.shape), np.float32)
        covariates = self.covariates(index, steps)
        columns = self.panel.covariates.columns
        within = (steps - self.first).clip(0, self.stop - self.first - 1)
        for feature, out in zip(features, design, strict=True):
            if feature.group in (HOLIDAYS, YEAR):
                out[:] = self.calendar(feature)[self.lag_of[index, None], within]
                continue
            x = covariates[feature.name]
            if feature.form != "flag":
                centre, deviation, low, high = units[:, columns.index(feature.name)].T[..., None]
                x = (x.clip(low, high) - centre) / np.where(deviation > 0, deviation, np.inf)
            if feature.form.startswith("day"):
                x, _ = window_mean(x, np.ones_like(x), round(1 / self.step_days) - 1, 0)
            out[:] = np.nan_to_num(shaped(feature, x))
        return design.transpose(1, 2, 0)

    def units(self, index: np.ndarray, steps: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """Measure each covariate's mean, deviation and two trusted bounds: [series, covariates, 4]."""
        units = np.zeros((len(index), len(self.panel.covariates.columns), 4))
        for column, x in enumerate(self.covariates(index, steps).values()):
            centre = mean(x, observed)
            deviation = np.sqrt(mean(np.square(x - centre[:, None]), observed))
            deviation *= deviation > 1e-9 * np.abs(centre)  # a constant's deviation is rounding error
            filled = np.where(observed & ~np.isnan(x), x, centre[:, None])
            margin = np.ptp(filled, 1) / 2
            units[:, column] = np.c_[centre, deviation, filled.min(1) - margin, filled.max(1) + margin]
        return units


def shaped(feature: Feature, z: np.ndarray) -> np.ndarray:
    """Apply the feature's bend, if it has one, to a standardised covariate. It is 0 at the mean."""
    if not feature.form.endswith("bend"):
        return z
    return np.maximum(z - feature.at if feature.at >= 0 else feature.at - z, 0)


def _fill_gaps(x: np.ndarray) -> np.ndarray:
    """Interpolate the gaps in [series, steps], and carry the first and last values outwards."""
    return interpolated(interpolated(x)[:, ::-1])[:, ::-1]


def window_mean(x: np.ndarray, mask: np.ndarray, before: int, after: int) -> tuple[np.ndarray, np.ndarray]:
    """Average and count the rows in `mask`, along axis 1, from `before` each row to `after` it."""
    rows = np.arange(x.shape[1])
    low = (rows - before).clip(0, len(rows))
    high = (rows + after + 1).clip(0, len(rows))
    running_sums = (np.concatenate([0 * terms[:, :1], terms], 1).cumsum(1) for terms in (x * mask, mask))
    total, counts = (sums[:, high] - sums[:, low] for sums in running_sums)
    return total / counts.clip(1), counts
