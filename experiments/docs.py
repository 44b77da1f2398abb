"""Rebuild what the docs derive from the product: their pictures, the notebooks and the table of models.

python -m experiments.docs
"""

import re
from pathlib import Path
from typing import Any

import nbformat
import yaml
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from tefn.analysis.forecasts import future_figure
from tefn.analysis.style import BLUE, GREEN, GREY, VERMILION
from tefn.config.compose import choices, compose
from tefn.config.settings import Settings
from tefn.datasets.sample import PLANNED, sample
from tefn.forecasting.forecast import Request
from tefn.forecasting.use import forecast_with, new_model
from tefn.training.build import LABELS

ROOT = Path(__file__).parents[1]
NOTEBOOKS = {"tutorial-sales.md": "1_sales.ipynb", "tutorial-research.md": "2_research.ipynb"}
BLOCK = re.compile(r"(<!-- not run: .*? -->\n)?```(sh|python)\n(.*?)```\n", re.DOTALL)


def forecast_picture() -> Figure:
    """The figure that the README's command draws."""
    settings = Settings.from_dict(compose({"dataset": "file", "model": "auto", "pred_len": PLANNED}))
    model = new_model(settings)
    model.fit(model.read(sample()))
    figure = future_figure(forecast_with(model, model.recent, Request()), model.recent, Request())
    figure.set_size_inches(10, 5.2)
    return figure


def diagram() -> Figure:
    figure = Figure(figsize=(11, 3.4))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 11), ylim=(0, 3.4))
    axes.axis("off")
    boxes = [
        (1.0, 1.7, "Window\nL past steps,\nnormalised", GREY),
        (3.1, 1.7, "Projection\nH rough future\nvalues p", GREY),
        (5.6, 2.7, "Time source\na mass w·p + b for\neach step and event", BLUE),
        (5.6, 0.7, "Channel source\na mass w·p + b for\neach channel and event", GREEN),
        (8.0, 1.7, "Fusion\nadd up all\nmasses", GREY),
        (10.0, 1.7, "Forecast\nH steps, in the\ndata's units", VERMILION),
    ]
    texts = [
        axes.text(
            x,
            y,
            text,
            ha="center",
            va="center",
            size=12,
            bbox={"boxstyle": "round,pad=0.6", "fc": "white", "ec": colour, "lw": 2},
        )
        for x, y, text, colour in boxes
    ]
    for start, end in ((0, 1), (1, 2), (1, 3), (2, 4), (3, 4), (4, 5)):
        ends = {"patchA": texts[start].get_bbox_patch(), "patchB": texts[end].get_bbox_patch()}
        axes.annotate(
            "", boxes[end][:2], boxes[start][:2], arrowprops={"arrowstyle": "-|>", "color": "black", **ends}
        )
    return figure


def notebook(tutorial: str) -> nbformat.NotebookNode:
    """A tutorial's text, with a cell for each block that runs quickly and offline."""
    text = (ROOT / "docs" / tutorial).read_text("utf-8")
    cells, done = [new_code_cell("import sys  # noqa: F401 (the commands run with this kernel's Python)")], 0

    def prose(part: str) -> None:
        if part.strip():
            cells.append(new_markdown_cell(re.sub(r"\]\((?!http)", "](../docs/", part.strip())))

    for block in (block for block in BLOCK.finditer(text) if not block[1]):
        prose(text[done : block.start()])
        code, done = block[3].strip(), block.end()
        cells.append(
            new_code_cell(re.sub(r"(?m)^python ", "!{sys.executable} ", code) if block[2] == "sh" else code)
        )
    prose(text[done:])
    cells[:2] = cells[1::-1]  # the title comes first
    for number, cell in enumerate(cells):
        cell["id"] = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return new_notebook(cells=cells, metadata={"kernelspec": kernel})


def model_rows() -> list[str]:
    """The reference's table of each model's options and training defaults."""

    def spelled(options: dict[str, Any]) -> str:
        values = (
            yaml.safe_dump([value], default_flow_style=True, width=999).strip()[1:-1]
            for value in options.values()
        )
        return " ".join(
            f"`{name}={value.replace(' ', '')}`" for name, value in zip(options, values, strict=True)
        )

    def training(config: dict[str, Any]) -> dict[str, Any]:
        plain = {
            name: value for name, value in config.items() if not isinstance(value, dict) and value is not None
        }
        return plain | {f"trainer.{name}": value for name, value in config["trainer"].items()}

    rows, usual = [], training(compose({}))
    for name in choices("model"):
        config = compose({"model": name})
        options = {
            key: value for key, value in config["model"].items() if key not in (*LABELS, "sample_space")
        }
        own = {key: value for key, value in training(config).items() if value != usual.get(key)}
        learns = name not in ("auto", "naive", "seasonal_naive")
        rows.append(f"| `{name}` | {spelled(options)} | {spelled(own) * learns} |")
    return rows


def main() -> None:
    reference, header = ROOT / "docs" / "reference.md", "| Its training defaults |\n|---|---|---|\n"
    before, _, after = reference.read_text("utf-8").partition(header)
    reference.write_text(
        before + header + "\n".join(model_rows()) + "\n" + after[after.index("\n## ") :], "utf-8"
    )
    for tutorial, name in NOTEBOOKS.items():
        nbformat.write(notebook(tutorial), ROOT / "notebooks" / name)
    (folder := ROOT / "docs" / "pictures").mkdir(exist_ok=True)
    for name, figure in {"forecast": forecast_picture(), "tefn": diagram()}.items():
        figure.savefig(folder / f"{name}.png", dpi=80)


if __name__ == "__main__":
    main()
