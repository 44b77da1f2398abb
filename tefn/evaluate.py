"""Score a saved model.

python -m tefn.evaluate checkpoint=RUN
python -m tefn.evaluate checkpoint=RUN input=newer.csv
python -m tefn.evaluate checkpoint=RUN dataset=etth2 predictions=test.npz

checkpoint            a run folder or its model.ckpt
input                 newer data; only rows that the model has not seen are scored
dataset               another benchmark, scored zero-shot under its own split and scaler
predictions           also write every test window's forecast and truth to this .npz file
data_dir              where the benchmark files are
output                also write the scores to this JSON file
trust                 true imports code that came with the checkpoint
trainer.accelerator   auto, cpu, gpu, cuda or mps
"""

import json
import logging
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from tefn.cli import app
from tefn.cli.overrides import dataset_by_name
from tefn.errors import TefnError
from tefn.files import check_output, write_atomically

if TYPE_CHECKING:
    from tefn.forecasting.model import ZeroShot

log = logging.getLogger("tefn")


def evaluate(config: DictConfig) -> None:
    options = app.options(config)
    benchmark = options["dataset"].pop("name")
    if benchmark == "file" or (benchmark is not None and options["input"]):
        raise TefnError("dataset names a benchmark to score on. For a file, give input=FILE alone.")

    from tefn.forecasting.unused import note_unused
    from tefn.reading.options import DataSettings
    from tefn.runs.checkpoint import load_checkpoint
    from tefn.training.devices import choose_device

    device = choose_device(options["trainer"]["accelerator"])
    model = load_checkpoint(options["checkpoint"], options["trust"])
    inputs = app.inputs(options, model.settings)
    output = options["output"] and check_output(options["output"], inputs, (".json",))
    predictions = None
    if options["predictions"] is not None:
        predictions = check_output(options["predictions"], inputs, (".npz",), "predictions")
    overrides = app.reading_overrides(options)
    data_dir = options["data_dir"]
    if benchmark in (None, model.settings.dataset.name):
        reasons = {"data_dir": "input is scored"} if options["input"] else None
        note_unused(app.given(), [model.settings], reasons)
        panel = model.read_newer(options["input"], overrides) if options["input"] else None
        if predictions:
            metrics = model.score_and_save(panel, device, data_dir, predictions)
        else:
            metrics = model.score(panel, device, data_dir)
        log.info(model.summary(metrics))
    else:
        note_unused(app.given(), [replace(model.settings, dataset=DataSettings(str(benchmark)))])
        result = model.score_zero_shot(str(benchmark), device, data_dir, predictions)
        metrics = result.metrics
        log.info(result.summary)
        _record(result, options["checkpoint"])
    if predictions:
        log.info(f"  wrote   {predictions}")
    if output:
        write_atomically(Path(output), json.dumps(metrics, indent=2) + "\n")


def _record(result: "ZeroShot", checkpoint: str) -> None:
    """Leave the scores in the checkpoint's run folder, where the report finds them."""
    from tefn.runs.checkpoint import checkpoint_path
    from tefn.runs.folder import is_finished, write_zero_shot

    path = checkpoint_path(checkpoint).resolve()
    if path.name != "model.ckpt" or not is_finished(path.parent):
        log.warning("The report will not show these scores, because the checkpoint is in no run folder.")
        return
    try:
        log.info(f"  saved   {write_zero_shot(path.parent, result)}")
    except TefnError:
        log.warning(f"The report will not show these scores, because {path.parent} cannot be written to.")


def main() -> None:
    sys.argv[1:] = dataset_by_name(sys.argv[1:])
    app.run("evaluate", evaluate, __doc__)


if __name__ == "__main__":
    main()
