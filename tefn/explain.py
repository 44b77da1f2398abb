"""Show what a trained model does with one window.

  python -m tefn.explain checkpoint=RUN output=explained/
  python -m tefn.explain checkpoint=RUN column=OT

  checkpoint   a run folder or its model.ckpt
  output       the folder for memberships, influence and shares (explained)
  column       the one to draw (the last)
  data_dir     where the benchmark files are

The window is the last one of the test split.
"""

import logging
from pathlib import Path

from omegaconf import DictConfig

from tefn.cli import app
from tefn.errors import TefnError, unknown

log = logging.getLogger("tefn")


def explain(config: DictConfig) -> None:
    options = app.options(config)
    folder = Path(options["output"]).expanduser()
    if folder.is_file():
        raise TefnError(f"{folder} is a file. Set output to a folder.")

    import torch

    from tefn.analysis import explanation
    from tefn.data.windows import Splits
    from tefn.training.checkpoint import Checkpoint
    from tefn.training.rescore import own_data

    checkpoint = Checkpoint.load(options["checkpoint"])
    column = checkpoint.columns[-1] if options["column"] is None else str(options["column"])
    if column not in checkpoint.columns:
        raise unknown("column", column, checkpoint.columns)
    series = own_data(checkpoint, options["data_dir"])
    splits = Splits(series, checkpoint.scaler, checkpoint.seq_len, checkpoint.pred_len, torch.device("cpu"))
    notes = explanation.explain(checkpoint, splits.test[-1:], checkpoint.columns.index(column), folder)
    written = ", ".join(name for name in explanation.FILES if (folder / name).exists())
    log.info(f"{notes}\n\nWrote {written} to {folder}")


def main() -> None:
    app.run("explain", explain, __doc__)


if __name__ == "__main__":
    main()
