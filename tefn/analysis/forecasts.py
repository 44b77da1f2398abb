"""Example forecasts on the test split, and their figure."""

from typing import TypedDict

import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import nn

from tefn.analysis.style import BLACK, GREY, VERMILION, plain
from tefn.data.windows import Splits
from tefn.training.scoring import forecast


class Example(TypedDict):
    """One channel of one test window, in the data's own units."""

    column: str
    start: str  # the time of the first forecast step
    history: list[float]
    truth: list[float]
    forecast: list[float]


@torch.no_grad()
def examples(model: nn.Module, splits: Splits) -> list[Example]:
    """The first, middle and last test windows of the last and the first channel: fixed, never picked."""
    series, windows = splits.series, splits.test
    found = []
    for index in sorted({0, len(windows) // 2, len(windows) - 1}):
        origin = windows.first_origin + index
        predicted = splits.scaler.unscale(forecast(model, windows[index : index + 1])[0].cpu().numpy())
        for channel in dict.fromkeys([len(series.columns) - 1, 0]):
            values = series.values[:, channel]
            found.append(
                Example(
                    column=series.columns[channel],
                    start=str(series.times[origin]).removesuffix(" 00:00:00"),
                    history=values[origin - splits.seq_len : origin].tolist(),
                    truth=values[origin : origin + splits.pred_len].tolist(),
                    forecast=predicted[:, channel].tolist(),
                )
            )
    return found


def draw_example(axes: Axes, example: Example) -> None:
    ahead = range(1, len(example["truth"]) + 1)
    marker = "o" if len(ahead) == 1 else ""
    axes.plot(range(1 - len(example["history"]), 1), example["history"], color=GREY, lw=1, label="history")
    axes.plot(ahead, example["truth"], color=BLACK, lw=1, marker=marker, label="truth")
    axes.plot(ahead, example["forecast"], color=VERMILION, lw=1.6, marker=marker, label="forecast")
    axes.set_ylabel(plain(example["column"], 24))


def examples_figure(found: list[Example], title: str) -> Figure:
    columns = len({example["column"] for example in found})
    rows = len(found) // columns
    height = 2.1 * rows + 1.1
    figure = Figure(figsize=(11, height))
    margins = {"left": 0.08, "right": 0.98, "top": 1 - 0.95 / height, "bottom": 0.55 / height}
    grid = figure.subplots(
        rows, columns, sharex=True, squeeze=False, gridspec_kw={**margins, "hspace": 0.3, "wspace": 0.2}
    )
    for axes, example in zip(grid.flat, found, strict=True):
        draw_example(axes, example)
        axes.set_title(f"forecast from {example['start']}", fontsize=10, y=1)
    for axes in grid[-1]:
        axes.set_xlabel("steps after the last known row")
    figure.suptitle(plain(title, 100), y=1 - 0.1 / height)
    legend = grid[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="center", bbox_to_anchor=(0.5, 1 - 0.5 / height), ncols=3, frameon=False)
    return figure
