"""Show what a trained model does with one window.

python -m tefn.explain checkpoint=RUN output=explained/
python -m tefn.explain checkpoint=RUN column=OT

checkpoint   a run folder or its model.ckpt
output       the folder for the figures and tables (explained)
column       the column or series to draw (the last)
input        the table whose next steps are explained (default: the training data)
future       a table of the known inputs' future values, if the input lacks those rows
trust        true imports code that came with the checkpoint
"""

import logging
from pathlib import Path

from omegaconf import DictConfig

from tefn.cli import app
from tefn.errors import TefnError, unknown
from tefn.files import check_output
from tefn.reading.options import match_name

log = logging.getLogger("tefn")


def explain(config: DictConfig) -> None:
    options = app.options(config)
    folder = Path(options["output"]).expanduser()
    if folder.is_file():
        raise TefnError(f"{folder} is a file. Set output to a folder.")

    from tefn.analysis.explanation import FILES, write_explanation
    from tefn.forecasting.use import panel_for
    from tefn.runs.checkpoint import load_checkpoint

    model = load_checkpoint(options["checkpoint"], options["trust"])
    for name in FILES:
        check_output(folder / name, app.inputs(options, model.settings))
    panel = panel_for(model, options["input"] or None, options["future"], app.reading_overrides(options))
    names = panel.names(panel.targets)
    column = names[-1] if options["column"] is None else match_name(str(options["column"]), names)
    if column is None:
        raise unknown("column", options["column"], names)
    series = int(panel.targets[names.index(column)])
    explanation = model.explain(panel, series)
    written = write_explanation(explanation, panel, series, folder)
    log.info(f"{explanation.notes}\n\nWrote {', '.join(written)} to {folder}")


def main() -> None:
    app.run("explain", explain, __doc__)


if __name__ == "__main__":
    main()
