"""A model's explanation of one forecast, as files: its tables, their figures and its notes."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tefn.analysis.forecasts import on_the_wall, short_dates
from tefn.analysis.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, plain, save
from tefn.data.panel import Panel
from tefn.files import spreadsheet_safe, write_atomically
from tefn.forecasting.model import Explanation

FILES: tuple[str, ...] = ("memberships.png", "influence.png", "influence.csv", "shares.png", "shares.csv")
FILES += ("sources.png", "sources.csv", "effects.csv", "explanation.txt")
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION)


def write_explanation(explanation: Explanation, panel: Panel, series: int, folder: Path) -> list[str]:
    """Write the notes, and the tables and figures that the explanation has. Return the files' names."""
    for name in FILES if (folder / "explanation.txt").exists() else ():
        (folder / name).unlink(missing_ok=True)  # an earlier model's would mislead
    tables = explanation.tables
    (column,) = panel.names([series])
    for name, table in tables.items():
        if f"{name}.csv" in FILES:
            write_atomically(folder / f"{name}.csv", spreadsheet_safe(table).to_csv(index=False))
    if "influence" in tables:
        save(_influence_figure(tables["influence"].set_index("step"), column), folder / "influence.png")
    if "shares" in tables:
        shares = tables["shares"]
        save(_shares_figure(shares[shares.column == column], column), folder / "shares.png")
    if "memberships" in tables:
        save(_membership_figure(tables["memberships"]), folder / "memberships.png")
    if "sources" in tables:
        history = panel.history(series, max(48, 3 * len(tables["sources"])))
        figure = _sources_figure(history, tables["sources"], tables["weights"].weight, column)
        save(figure, folder / "sources.png")
    write_atomically(folder / "explanation.txt", explanation.notes + "\n")
    return [name for name in FILES if (folder / name).exists()]


def _influence_figure(table: pd.DataFrame, column: str) -> Figure:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    axes = figure.subplots()
    limit = float(np.quantile(table.abs(), 0.995)) or float(table.abs().to_numpy().max()) or 1
    extent = (0.5 - table.shape[1], 0.5, 0.5, len(table) + 0.5)
    scale = Normalize(-limit, limit)
    image = axes.imshow(table, "RdBu_r", scale, origin="lower", aspect="auto", extent=extent)
    figure.colorbar(image, label="change in the forecast per unit of input", extend="both")
    axes.set(xlabel="past step (0 is the last known row)", ylabel="forecast step")
    axes.set_title(f"Which past steps drive which future ones: {plain(column)}")
    return figure


def _shares_figure(parts: pd.DataFrame, column: str) -> Figure:
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(parts.step, parts.forecast, color=BLACK, marker=".", ms=3, label="forecast")
    top.plot(parts.step, parts.level, "--", color=GREY, label="level (the window's mean)")
    top.set(ylabel=plain(column, 24), title="Forecast = level + the sources' shares")
    lines = itertools.cycle(["-", "--", "-."])
    for name, colour, line in zip(parts.columns[3:-1], COLOURS, lines, strict=False):
        bottom.plot(parts.step, parts[name], line, color=colour, marker=".", ms=3, label=name)
    bottom.set(xlabel="forecast step", ylabel=f"share of {plain(column, 16)}")
    for axes in (top, bottom):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _membership_figure(memberships: pd.DataFrame) -> Figure:
    """Draw the paper's Fig. 9: a curve per forecast step and per channel."""
    sources = memberships.groupby(level="source", sort=False)
    grid = memberships.columns.to_numpy(float)
    figure = Figure(figsize=(5.5 * len(sources), 4.2), layout="constrained")
    for axes, (name, table) in zip(figure.subplots(1, len(sources), squeeze=False)[0], sources, strict=True):
        curves = table.to_numpy()
        if name == "channel" and len(curves) <= 12:
            for index, (_, column) in enumerate(table.index):
                style = "-" if index < len(COLOURS) else "--"
                colour = COLOURS[index % len(COLOURS)]
                axes.plot(grid, curves[index], style, color=colour, label=plain(column, 16))
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        else:
            scale = ScalarMappable(Normalize(1, len(curves)), colormaps["viridis"])
            for index in np.unique(np.linspace(0, len(curves) - 1, 96).astype(int)):
                axes.plot(grid, curves[index], color=scale.to_rgba(index + 1), lw=0.8)
            figure.colorbar(scale, ax=axes, label="forecast step" if name == "time" else "channel")
        axes.set_title(f"The {name} source")
        axes.set(xlabel="projected value p", ylabel="membership, summed over events")
    return figure


def _sources_figure(history: pd.Series, sources: pd.DataFrame, weights: pd.Series, name: str) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    axes = figure.subplots()
    future = on_the_wall(pd.Index(sources.iloc[:, 0]))
    axes.plot(on_the_wall(history.index), history.to_numpy(), color=GREY, lw=1, label="history")
    for (source, weight), colour in zip(weights.items(), itertools.cycle(COLOURS)):
        label = f"{source} ({weight:.0%})"
        axes.plot(future, sources[source], color=colour, lw=1, marker=".", ms=3, label=label)
    axes.plot(future, sources.forecast, color=BLACK, lw=2, label="forecast")
    axes.set_title(f"What each source forecasts for {plain(name, 60)}")
    short_dates(axes, future)
    figure.legend(loc="outside lower center", ncols=7, frameon=False)
    return figure
