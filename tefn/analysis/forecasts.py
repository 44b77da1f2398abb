"""A forecast of the real future, as a table with its figure."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from tefn.analysis.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION, plain, save
from tefn.data.panel import Panel
from tefn.data.table import show_time
from tefn.data.wording import count
from tefn.forecasting.cleaning.clean import Mark
from tefn.forecasting.forecast import FAN_LEVEL, Forecast, Request
from tefn.forecasting.totals import Totals
from tefn.forecasting.writing import write_table


def future_figure(forecast: Forecast, panel: Panel, request: Request, most: int = 6) -> Figure:
    """Draw the latest history, the forecast and its intervals, for the panel's largest targets."""
    total, steps = forecast.point.shape
    shown = np.sort(np.argsort(-np.abs(forecast.point).mean(1), kind="stable")[:most])
    figure = Figure(figsize=(10, 1.8 * len(shown) + 1.4), layout="constrained")
    together = panel.take(panel.targets[shown]).times(0, 1).nunique() == 1
    grid = figure.subplots(len(shown), sharex=together, squeeze=False)[:, 0]
    for axes, target, series in zip(grid, shown, panel.targets[shown], strict=True):
        history = panel.history(series, max(4 * steps, 48))
        past, future = map(on_the_wall, (history.index, panel.take([series]).times(0, steps)))
        if panel.borrowed[series]:
            axes.plot(past, history.to_numpy(), color=GREY, lw=1, ls=":", label="series like it")
        else:
            axes.plot(past, history.to_numpy(), color=BLACK, lw=1, marker=".", ms=2, label="history")
        if forecast.unusual is not None:
            owners, steps_of, marks = forecast.unusual.T
            accidents = steps_of[(owners == series) & (marks == Mark.ACCIDENT)]
            if (aside := np.isin(np.arange(-len(past), 0) + panel.ends[series], accidents)).any():
                axes.plot(past[aside], history.to_numpy()[aside], "x", color=BLUE, ms=6, label="set aside")
        axes.plot(future, forecast.point[target], color=VERMILION, marker=".", ms=4, label="forecast")
        for rank, level in enumerate(sorted({*request.levels, FAN_LEVEL} if request.levels else ())):
            low, high = forecast.take(target).interval(level)
            shade = {"color": VERMILION, "alpha": 0.25 / (1 + rank), "lw": 4 * (steps == 1)}
            axes.fill_between(future, low, high, label=f"{level:g}% interval", **shade)
        for probability, colour in zip(request.quantiles, itertools.cycle([BLUE, GREEN, PURPLE, ORANGE])):
            line = {"color": colour, "lw": 1, "ls": "--", "marker": "_" * (steps == 1)}
            axes.plot(future, forecast.quantile(probability)[target], label=f"q{100 * probability:g}", **line)
        axes.set_title(plain(panel.names([series])[0], 80), loc="left", fontsize=10)
        short_dates(axes, future)
    more = f" (the largest {len(shown)} of {total:,} series)" * (len(shown) < total)
    figure.suptitle(f"Forecast of the next {count(steps, 'step')}{more}")
    legend = {
        label: line for axes in grid for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6, frameon=False)
    return figure


def short_dates(axes: Axes, times: pd.Index) -> None:
    if isinstance(times, pd.DatetimeIndex):
        axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))


def write_forecast(forecast: Forecast, panel: Panel, request: Request, output: Path, picture: Path) -> str:
    """Write the table and its figure, and return a line that says so."""
    table = forecast.table(panel, request)
    write_table(table, output)
    save(future_figure(forecast, panel, request), picture)
    span = f"{show_time(table.iloc[:, 0].min())} to {show_time(table.iloc[:, 0].max())}"
    return f"Wrote {output} and {picture}: {count(forecast.point.shape[1], 'step')}, {span}."


def write_totals(totals: Totals, forecast: Forecast, panel: Panel, request: Request, output: Path) -> str:
    """Write the forecast's totals, and return a line that says so."""
    table = totals.table(totals.sums(forecast, panel), request)
    write_table(table, output)
    return f"Wrote {output}: {count(len(table), 'row')} of totals."


def on_the_wall(times: pd.Index) -> pd.Index:
    """Give the times as a local clock shows them, since matplotlib would draw zoned times in UTC."""
    return times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times
