"""Figures of examples from the test split.

A command's helper process draws them. So this module loads no PyTorch, and matplotlib only when it draws.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tefn.analysis.style import BLACK, GREY, VERMILION, plain, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from tefn.forecasting.network.explanation import Example


def draw_example(axes: "Axes", example: "Example") -> None:
    ahead = range(1, len(example["truth"]) + 1)
    marker = "o" if len(ahead) == 1 else ""
    axes.plot(range(1 - len(example["history"]), 1), example["history"], color=GREY, lw=1, label="history")
    axes.plot(ahead, example["truth"], color=BLACK, lw=1, marker=marker, label="truth")
    axes.plot(ahead, example["forecast"], color=VERMILION, lw=1.6, marker=marker, label="forecast")
    axes.set_ylabel(plain(example["column"], 24))


def save_examples(examples: Sequence["Example"], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    columns = len({example["column"] for example in examples})
    rows = len(examples) // columns
    height = 2.1 * rows + 1.1
    figure = Figure(figsize=(11, height))
    margins = {"left": 0.08, "right": 0.98, "top": 1 - 0.95 / height, "bottom": 0.55 / height}
    spacing = margins | {"hspace": 0.3, "wspace": 0.2}
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False, gridspec_kw=spacing)
    for axes, example in zip(grid.flat, examples, strict=True):
        draw_example(axes, example)
        axes.set_title(f"forecast from {example['start']}", fontsize=10, y=1)
        axes.locator_params(nbins=5)  # ticks take most of the time of drawing
    for axes in grid[-1]:
        axes.set_xlabel("steps after the last known row")
    figure.suptitle(plain(title, 100), y=1 - 0.1 / height)
    legend = grid[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="center", bbox_to_anchor=(0.5, 1 - 0.5 / height), ncols=3, frameon=False)
    save(figure, path)
