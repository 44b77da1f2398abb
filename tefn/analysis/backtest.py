"""A backtest's scores, and the page that shows them."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tefn.analysis.forecasts import on_the_wall, short_dates
from tefn.analysis.html import template
from tefn.analysis.style import BLACK, BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, render
from tefn.data.table import show_time
from tefn.data.wording import against_naive, amount
from tefn.evaluation.origins import errors, scaled_pinball
from tefn.files import write_atomically
from tefn.forecasting.backtest import Backtest, time_of
from tefn.forecasting.forecast import FAN_LEVEL
from tefn.forecasting.members.naive import LastSeason

COLOURS = (VERMILION, BLUE, GREEN, ORANGE, PURPLE, SKY)
DRAWN, WORST, LISTED = 4, 10, 10_000  # series
MEASURES = ["MAE", "MASE", "bias", "coverage", "below", "above", "pinball"]


class Scores:
    """The errors of every model, on the values that all of them forecast."""

    def __init__(self, backtest: Backtest) -> None:
        self.backtest = backtest
        self.models = list(dict.fromkeys(trial.model for trial in backtest.trials))
        self.level = 90 if 90 in backtest.request.levels else max(backtest.request.levels, default=None)
        cells = pd.concat(self._cells(), ignore_index=True).dropna(subset="MAE")
        forecasts = cells.groupby(["cutoff", "series", "time"]).MAE.transform("size")
        self.cells = cells[forecasts == len(self.models)]
        self.partial = len(self.cells) < len(cells)

    def _cells(self) -> Iterator[pd.DataFrame]:
        """Yield each trial's errors, a row for each value. They are scaled by the rows up to its cutoff."""
        panel = self.backtest.panel
        steps = np.arange(self.backtest.settings.pred_len)
        for model, cutoff, _, forecast, replay, _ in self.backtest.trials:
            past = replay.past(panel)
            scale = past.scales()
            naive = LastSeason(self.backtest.settings).predict(past)
            interval = forecast.interval(self.level) if self.level else None
            columns = {
                "model": self.models.index(model),
                "cutoff": cutoff,
                "series": replay.series[:, None],
                "time": past.ends[:, None] + steps,
                "step": steps + 1,
                **errors(forecast.point, replay.truth, scale, interval),
                "pinball": scaled_pinball(forecast.quantiles, replay.truth, scale),
                "naive": errors(naive.point, replay.truth, scale)["MASE"],
            }
            arrays = {name: np.broadcast_to(cells, replay.truth.shape) for name, cells in columns.items()}
            yield pd.DataFrame({name: array.ravel() for name, array in arrays.items()})

    def by(self, *keys: str) -> pd.DataFrame:
        table = self.cells.groupby([*keys, "model"], as_index=False)[[*MEASURES, "naive"]].mean()
        return table.assign(model=np.array(self.models)[table.model])

    def metrics(self) -> dict[str, float]:
        rows = self.by().set_index("model")[MEASURES].stack().dropna()
        return {f"backtest/{name.lower()}_{model}": value for (model, name), value in dict(rows).items()}

    def verdict(self) -> str:
        best = self.by().sort_values("MASE", kind="stable").iloc[0]
        comparison = against_naive(best.MASE, best.naive, self.backtest.panel.clock.freq.season)
        lead = f"{best.model} did best. It" if len(self.models) > 1 else best.model
        return f"{lead} was off by about {amount(best.MAE)} a step: {comparison}."

    def notes(self) -> list[str]:
        notes = [f"{why} It is left out." for why in self.backtest.refusals.values()]
        if known := next(filter(None, (trial.past.categories for trial in self.backtest.trials)), None):
            notes.append(
                f"The known inputs ({', '.join(known)}) were taken at their true values. If yours are "
                "plans or forecasts that can turn out wrong, expect larger errors."
            )
        return notes + ["The scores cover only the values that every model forecast."] * self.partial

    def text(self) -> str:
        return "\n".join([_shown(self.by()).to_string(index=False), self.verdict(), *self.notes()])


def _percent(share: float) -> str:
    """Show a share, or nothing where there is no interval."""
    return "" if np.isnan(share) else f"{share:.0%}"


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="naive").assign(
        MAE=table.MAE.map(lambda value: amount(value, 3)),
        MASE=table.MASE.map("{:.2f}".format),
        bias=table.bias.map(lambda value: "+" * (value > 0) + amount(value, 3)),
        pinball=table.pinball.map("{:.2f}".format),
        coverage=table.coverage.map(_percent),
        below=table.below.map(_percent),
        above=table.above.map(_percent),
    )


def write_page(scores: Scores, title: str, path: Path) -> None:
    backtest = scores.backtest
    panel = backtest.panel
    by_series = scores.by("series")
    first_model = by_series[by_series.model == scores.models[0]]
    order = first_model.sort_values("MASE", ascending=False).series.to_numpy()
    size = panel.take(order).per_series(lambda x: np.nansum(np.abs(x), 1))
    largest = order[np.argsort(-size, kind="stable")[:DRAWN]]

    def listed(places: np.ndarray) -> dict[str, Any]:
        rows = by_series.set_index("series").loc[places].reset_index()
        return _table(rows.assign(series=panel.names(rows.series.to_numpy())))

    def drawn(places: np.ndarray) -> list[dict[str, str]]:
        images = {place: _image(_over_truth(scores, place)) for place in places}
        return [{"name": panel.names([place])[0], "image": image} for place, image in images.items()]

    cutoffs = {trial.cutoff: show_time(time_of(trial.cutoff, panel)) for trial in backtest.trials}
    by_cutoff = scores.by("cutoff")
    page = template("backtest.html").render(
        title=title,
        scores=scores,
        series=len(order),
        horizon=backtest.settings.pred_len,
        cutoffs=list(cutoffs.values()),
        by_model=_table(scores.by()),
        by_cutoff=_table(by_cutoff.assign(cutoff=by_cutoff.cutoff.map(cutoffs))),
        by_step=_table(scores.by("step")),
        step_image=_image(_by_step(scores)),
        largest=drawn(largest),
        worst=listed(order[:WORST]),
        worst_drawn=drawn(np.array([place for place in order[:DRAWN] if place not in largest])),
        everything=listed(order[:LISTED]) if len(order) > WORST else None,
        listed=min(LISTED, len(order)),
    )
    write_atomically(path, page)


def _table(rows: pd.DataFrame) -> dict[str, Any]:
    shown = _shown(rows)
    return {"header": list(shown), "rows": shown.to_numpy().tolist()}


def _image(figure: Figure) -> str:
    return f"data:image/png;base64,{base64.b64encode(render(figure)).decode()}"


def _by_step(scores: Scores) -> Figure:
    figure, table = Figure(figsize=(10, 3), layout="constrained"), scores.by("step")
    panes = figure.subplots(1, 2)
    for axes, measure, factor in zip(panes, ("MASE", "coverage"), (1, 100), strict=True):
        for number, model in enumerate(scores.models):
            rows = table[table.model == model]
            colour = COLOURS[number % len(COLOURS)]
            axes.plot(rows.step, factor * rows[measure], color=colour, marker=".", label=model)
        top = 102 if factor > 1 else None
        axes.set(xlabel="steps ahead", ylabel=measure + " (%)" * (factor > 1), ylim=(0, top))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if scores.level:
        panes[1].axhline(scores.level, color=BLACK, lw=0.8, ls=":")
    figure.legend(*panes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return figure


def _over_truth(scores: Scores, place: int) -> Figure:
    """Draw every cutoff's forecasts over the truth, with the first model's interval."""
    backtest = scores.backtest
    figure = Figure(figsize=(10, 2.6), layout="constrained")
    axes = figure.subplots()
    steps = backtest.settings.pred_len
    since = int(backtest.panel.ends[place]) - backtest.trials[0].cutoff
    truth = backtest.panel.history(place, max(0, since) + max(steps, 12))
    axes.plot(on_the_wall(truth.index), truth.to_numpy(), color=BLACK, lw=1, marker=".", ms=2, label="truth")
    for model, cutoff, past, forecast, replay, _ in backtest.trials:
        number = scores.models.index(model)
        style: dict[str, Any] = {"color": COLOURS[number % len(COLOURS)], "label": model}
        for row in np.flatnonzero(replay.series == place).tolist():
            times = on_the_wall(past.take([row]).times(0, steps))
            axes.plot(times, forecast.point[row], lw=1.3, marker=".", ms=3, zorder=9 - number, **style)
            cut = on_the_wall(pd.Index([time_of(cutoff, backtest.panel)]))[0]
            axes.axvline(cut, color="#cccccc", lw=0.8, zorder=0)
            if number == 0 and scores.level:
                label = f"{scores.level:g}% interval of {model}"
                shade: dict[str, Any] = style | {"label": label, "lw": 4 * (steps == 1)}
                axes.fill_between(times, *forecast.take(row).interval(scores.level), alpha=0.18, **shade)
                shade["label"] = f"{FAN_LEVEL}% interval"
                axes.fill_between(times, *forecast.take(row).interval(FAN_LEVEL), alpha=0.25, **shade)
    short_dates(axes, truth.index)
    legend = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6, frameon=False)
    return figure
