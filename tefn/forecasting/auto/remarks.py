"""What a user should know before trusting a forecast: warnings on the series, and on what was set aside."""

import logging
from typing import TYPE_CHECKING

import numpy as np

from tefn.data.panel import Panel
from tefn.data.table import show_time
from tefn.data.wording import count, listing
from tefn.datasets.export import missing_future
from tefn.forecasting.cleaning.clean import Mark
from tefn.forecasting.members.smoothing import FEWEST
from tefn.reading.read import listing_ends

if TYPE_CHECKING:
    from tefn.forecasting.auto.model import AutoModel

log = logging.getLogger(__name__)

LISTED = 3  # runs that a warning names
ACCIDENTS = "Set aside as accidents, which are no pattern: {}. To keep them, fit with model.robust=false."
STOCK_OUT = (
    "Took the last zeros as a stock-out, and forecast the usual sales: {}. "
    "If the series has ended, fit with model.robust=false."
)
LAST_VALUE = (
    "Set the last value aside, as an accident or an incomplete period: {}. "
    "If it is a new level, fit with model.robust=false."
)
ENDED = "Took a long run of zeros as the series' end: {}. If it is a stock-out, add it to dataset.exclude."
LONE_PEAK = "A peak that was seen once is expected again: {}. If it will not come, add it to dataset.exclude."


def check(model: "AutoModel", panel: Panel) -> None:
    """Require the covariates' future, and warn of series that end early or say too little."""
    horizon = model.horizon
    if error := missing_future(panel, horizon):
        raise error
    if len(early := np.flatnonzero(panel.ends < panel.ends.max())):
        first = early[np.argsort(panel.ends[early], kind="stable")][:5]
        names = listing_ends(panel.names(first), panel.take(first).times(-1, 1), len(early))
        log.warning(f"Some series end before the others, and continue from their own ends: {names}.")
    if len(new := np.flatnonzero(panel.borrowed)):
        log.warning(
            f"{listing(panel.names(new), 3)} has planned rows and no history. Its forecast is that of the "
            "series most like it, by ids and static columns, and its interval is wide."
        )
    observed = panel.per_series(lambda x: np.isfinite(x).sum(1), model.task(panel).memory)
    if len(few := np.flatnonzero(observed < FEWEST)):
        log.warning(
            f"The forecast for {listing(panel.names(few), 3)} rests on fewer than {FEWEST} values, "
            "and is little more than a guess."
        )
    if horizon > (rows := int(panel.lengths.max())):
        log.warning(
            f"pred_len={horizon} reaches further ahead than the history goes back ({rows} steps). "
            f"It counts the data's own steps, of which there is one {panel.clock.freq.words}."
        )
    if model.effects and (unfamiliar := model.effects.unfamiliar(model.features(panel), horizon)):
        log.warning(
            f"The future values of {listing(unfamiliar)} lie far outside those of the history, which "
            "cannot show what they will do. Their effect is held at that of the nearest familiar value."
        )


def warn_of_unusual(panel: Panel, unusual: np.ndarray | None) -> None:
    """Say how the values of `Cleaned.listed` were read, and how to choose the other reading."""
    if unusual is None or not len(unusual):
        return
    series, steps, marks = unusual.T
    continues = (np.diff(unusual, axis=0) == (0, 1, 0)).all(1)
    firsts = np.flatnonzero(np.append(True, ~continues))
    lasts = np.flatnonzero(np.append(~continues, True))
    kinds = marks[firsts] * ~panel.borrowed[series[firsts]]
    ongoing = (kinds == Mark.ACCIDENT) & (steps[lasts] == panel.ends[series[lasts]] - 1)
    zero = panel.take(series[lasts]).last(1)[:, 0] == 0

    def runs(chosen: np.ndarray) -> str:
        """Name the latest of these runs, by series and dates as `dataset.exclude` takes them."""
        latest = np.flatnonzero(chosen)[np.argsort(-steps[lasts[chosen]], kind="stable")]
        named = []
        for run in latest[:LISTED]:
            one = panel.take(series[firsts[[run]]])
            times = (
                show_time(one.times(steps[place] - one.ends, 1)[0]) for place in (firsts[run], lasts[run])
            )
            named.append(f"{listing(one.names([0]))} ({'/'.join(dict.fromkeys(times))})")
        return ", ".join(named) + f" and {count(len(latest) - LISTED, 'more run')}" * (len(latest) > LISTED)

    readings = {
        ACCIDENTS: (kinds == Mark.ACCIDENT) & ~ongoing,
        STOCK_OUT: ongoing & zero,
        LAST_VALUE: ongoing & ~zero,
        ENDED: kinds == Mark.END,
        LONE_PEAK: kinds == Mark.LONE_PEAK,
    }
    for message, chosen in readings.items():
        if chosen.any():
            log.warning(message.format(runs(chosen)))
