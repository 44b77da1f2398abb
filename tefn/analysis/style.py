"""What all figures share: colours, plain-text labels and saving."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tefn.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
GREY, BLACK = "#808080", "#000000"
FAST_PNG: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}}  # line drawings pack nearly as small


def plain(text: object, longest: int = 40) -> str:
    """`text` as a label that matplotlib will not read as mathematics."""
    label = str(text)
    return (label if len(label) <= longest else label[: longest - 1] + "…").replace("$", r"\$")


def render(figure: "Figure", kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a column name in a script the font lacks
        figure.savefig(buffer, format=kind, dpi=110, **(FAST_PNG if kind == "png" else {}))
    return buffer.getvalue()


def save(figure: "Figure", path: Path) -> None:
    write_atomically(path, render(figure, path.suffix[1:]))
