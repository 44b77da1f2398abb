"""Every test window's forecast and truth as an .npz file, written a batch at a time."""

import contextlib
import math
import shutil
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from torch import Tensor

from tefn.data.windows import OrderedBatches, SplitWindows
from tefn.errors import TefnError
from tefn.files import replacing

Append = Callable[[Tensor], None]
FLOAT = np.dtype(np.float32)


@contextlib.contextmanager
def saving_predictions(path: Path | None, splits: SplitWindows) -> Iterator[Append | None]:
    """Give a function that takes the test batches' forecasts in order, or None without a path.

    The file holds `pred` and `true`, each [windows, pred_len, targets] and standardised. `true` is NaN where
    a value is not scored. A zip file takes one member at a time, so the truth follows after the block.
    """
    if path is None:
        yield None
        return
    targets = splits.table.target_channels
    shape = (len(splits.test), splits.pred_len, len(targets))
    with replacing(path) as partial:
        needed = 2 * math.prod(shape) * FLOAT.itemsize
        free = shutil.disk_usage(partial.parent).free
        if needed > free:
            raise TefnError(
                f"{path} needs {needed / 1e6:,.0f} MB, and its disk has {free / 1e6:,.0f} MB free. "
                "Set predictions to another place."
            )
        with zipfile.ZipFile(partial, "w") as archive:
            with _array(archive, "pred", shape, targets) as append:
                yield append
            with _array(archive, "true", shape, targets) as append:
                for batch in OrderedBatches(splits.test):
                    append(batch.y if batch.mask is None else batch.y.masked_fill(batch.mask == 0, math.nan))


@contextlib.contextmanager
def _array(
    archive: zipfile.ZipFile, name: str, shape: tuple[int, ...], targets: list[int]
) -> Iterator[Append]:
    """Start an array in the archive, and give a function that adds the targets of some windows to it."""
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        header = {"descr": FLOAT.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(member, header)

        def append(windows: Tensor) -> None:
            member.write(windows.float().cpu().numpy().take(targets, axis=2).tobytes())

        yield append
