"""Reading an input as a model's training data was read, and finding the model's series in it."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tefn.data.frequency import MICROSECONDS
from tefn.data.opening import in_words
from tefn.data.panel import Pairs, Panel
from tefn.data.steps import Clock
from tefn.datasets.sources import dataset
from tefn.errors import TefnError
from tefn.reading.options import DataSettings, plain_name


def input_options(options: DataSettings, trained: Panel, overrides: Mapping[str, Any] | None) -> DataSettings:
    """Give the training data's options, with the columns that were found in it, and then the overrides."""
    ids = [*map(str, trained.ids)] or options.id_column
    options = replace(
        options, targets=None, columns=None, static=None, id_column=ids, known=list(trained.categories)
    )
    if not dataset(options).own:
        options = replace(options, name="file", missing=[])  # a benchmark's rows stand as they are
    return replace(options, **overrides or {})


def matched(panel: Panel, trained: Panel) -> Panel:
    """Find each of the panel's series among the trained ones, and carry over what was learned of it."""
    frequency = in_words(panel.clock.freq)
    if frequency != in_words(trained.clock.freq):
        raise TefnError(
            f"The input's frequency is a row {frequency}, and the model's a row "
            f"{in_words(trained.clock.freq)}. Resample the input, or train a model on it."
        )
    places = match_series(panel.pairs, trained.pairs)
    places = np.where((places >= 0) & ~trained.borrowed[places] & ~panel.borrowed, places, -1)
    return replace(
        panel,
        trained=places,
        intermittent=np.where(places >= 0, trained.intermittent[places], panel.intermittent),
        negative=panel.negative | ((places >= 0) & trained.negative[places]),
        clock=_in_trained_zone(panel.clock, trained.clock),
    )


def match_series(wanted: Pairs, given: Pairs) -> np.ndarray:
    """Find the place in `given` of each wanted series, or -1. An exact spelling goes before a like one."""
    places = np.full(len(wanted), -1)
    for spell in (str, plain_name):
        if (places < 0).any():
            taken = set(places.tolist())
            untaken = ((i, pair) for i, pair in enumerate(given) if i not in taken)
            free = {(*map(spell, key), spell(name)): i for i, (key, name) in untaken}
            for i in np.flatnonzero(places < 0).tolist():
                places[i] = free.pop((*map(spell, wanted[i][0]), spell(wanted[i][1])), -1)
    return places


def _in_trained_zone(clock: Clock, trained: Clock) -> Clock:
    """Convert times of day to the zone that the calendar was learned in."""
    zones = [getattr(time, "tz", None) for time in (trained.origin, clock.origin)]
    if clock.freq.unit not in MICROSECONDS or not all(zones):
        return clock
    fixed = all(isinstance(zone, datetime.timezone) for zone in zones)
    if fixed and abs(trained.origin.utcoffset() - clock.origin.utcoffset()) <= datetime.timedelta(hours=1):
        return clock  # offsets an hour apart are one zone's summer and winter
    stamps = None if clock.stamps is None else pd.DatetimeIndex(clock.stamps).tz_convert(zones[0])
    return clock._replace(origin=clock.origin.tz_convert(zones[0]), stamps=stamps)
