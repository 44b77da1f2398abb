"""The paper's Figs. 5 to 8, from our runs."""

import json
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from tefn.analysis.examples import draw_example
from tefn.analysis.style import BLACK, BLUE, GREY, SKY, VERMILION, plain


def forecasts(runs: pd.DataFrame, title: str) -> Figure:
    """Fig. 5: the same test window, forecast by each of `runs`."""
    columns = min(3, len(runs))
    rows = -(-len(runs) // columns)
    figure = Figure(figsize=(max(6, 3.7 * columns), 2.3 * rows + 1), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, (_, run) in zip(grid, runs.iterrows(), strict=False):
        draw_example(axes, json.loads((run.folder / "forecast.json").read_text())[0])
        axes.set_title(f"{plain(run.label)}: MSE {run['test/mse']:.3f}", fontsize=10)
        axes.set_xlabel("steps after the last known row")
    for axes in grid[len(runs) :]:
        axes.remove()
    figure.suptitle(plain(title, 90))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def efficiency(runs: pd.DataFrame, title: str) -> Figure:
    """Fig. 6: error against step time, with the weights' size as area. Without errors, size against time."""
    scored = runs["test/mse"].notna().all()
    runs = runs.sort_values("time/step_ms")
    kilobytes = runs["model/bytes"] / 1000
    x, y = runs["time/step_ms"], runs["test/mse"] if scored else kilobytes
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    axes = figure.subplots()
    area = 150 + 2200 * kilobytes / kilobytes.max() if scored else 220
    colours = [VERMILION if name.startswith("tefn") else SKY for name in runs.model]
    axes.scatter(x, y, area, colours, alpha=0.55, edgecolors=GREY)
    # Numbers on the bubbles and names beside the plot, because close models' names would collide.
    for number, (at_x, at_y, label, size) in enumerate(zip(x, y, runs.label, kilobytes, strict=True), 1):
        axes.annotate(str(number), (at_x, at_y), ha="center", va="center", fontsize=9)
        axes.plot([], [], " ", label=f"{number}  {plain(label)}, {size:,.0f} kB")
    axes.set(xscale="log", yscale="linear" if scored else "log", xlabel="training step (ms)")
    axes.set(ylabel="test MSE" if scored else "size of the weights (kB)", title=plain(title, 90))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(LogFormatter())
    axes.margins(0.15)
    note = "larger bubble: larger weights" if scored else None
    figure.legend(loc="outside right center", frameon=False, handlelength=0, title=note)
    return figure


def sensitivity(cell: pd.DataFrame, title: str) -> Figure:
    """Fig. 7: the test MSE over lr × S, and its spread for each S."""
    surface = cell.pivot(index="lr", columns="sample_space", values="test/mse")
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    left: Any = figure.add_subplot(1, 2, 1, projection="3d")
    s, rate = np.meshgrid(surface.columns.to_numpy(float), np.arange(len(surface)))
    if min(surface.shape) > 1 and surface.notna().all(axis=None):
        left.plot_surface(s, rate, surface.to_numpy(), cmap="viridis", edgecolor=GREY, lw=0.3, alpha=0.9)
    left.scatter(s, rate, surface.to_numpy(), color=BLACK, s=8)
    left.set(xticks=s[0], yticks=rate[:, 0], yticklabels=[f"{lr:g}" for lr in surface.index])
    left.set(xlabel="sample space S", ylabel="lr")
    left.set_zlabel("test MSE", labelpad=14)
    left.tick_params(axis="z", pad=7)
    left.locator_params(axis="z", nbins=4)
    left.ticklabel_format(axis="z", useOffset=False)
    left.set_box_aspect(None, zoom=0.92)

    right = figure.add_subplot(1, 2, 2)
    for size in surface.columns[surface.nunique() > 1]:
        violin: Any = right.violinplot(surface[size].dropna(), [float(size)], widths=0.8, showextrema=False)
        violin["bodies"][0].set(facecolor=BLUE, alpha=0.25)
    for (lr, errors), marker in zip(surface.iterrows(), "o^sDv<>PX*" * len(surface), strict=False):
        right.plot(s[0], errors, marker, color=BLACK, mfc="none", label=f"lr {lr:g}")
    right.set(xticks=s[0], xlabel="sample space S", ylabel="test MSE")
    right.ticklabel_format(axis="y", useOffset=False)
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.suptitle(plain(title, 90))
    return figure


def heat_map(table: pd.DataFrame) -> Figure:
    """Fig. 8."""
    figure = Figure(figsize=(6.8, 5.2), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.imshow(table, cmap="RdBu_r", vmin=-1, vmax=1), label="Pearson's r (data set: η)")
    for (row, column), value in np.ndenumerate(table.to_numpy()):
        colour = "white" if abs(value) > 0.6 else BLACK
        axes.text(column, row, f"{round(value, 2) + 0:.2f}", ha="center", va="center", color=colour)
    axes.set_xticks(range(len(table)), table.columns)
    axes.set_yticks(range(len(table)), table.index)
    axes.set(title="Association of settings and test errors", xlabel="variable", ylabel="variable")
    return figure
