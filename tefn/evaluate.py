"""Score a saved model.

python -m tefn.evaluate checkpoint=RUN
python -m tefn.evaluate checkpoint=RUN input=newer.csv

checkpoint            a run folder or its model.ckpt
input                 newer data; only rows that the model has not seen are scored
data_dir              where the benchmark files are
output                also write the scores to this JSON file
trust                 true imports code that came with the checkpoint
trainer.accelerator   auto, cpu, gpu, cuda or mps
"""

import json
import logging
from pathlib import Path

from omegaconf import DictConfig

from tefn.cli import app
from tefn.files import check_output, write_atomically

log = logging.getLogger("tefn")


def evaluate(config: DictConfig) -> None:
    options = app.options(config)

    from tefn.forecasting.unused import note_unused
    from tefn.runs.checkpoint import load_checkpoint
    from tefn.training.devices import choose_device

    device = choose_device(options["trainer"]["accelerator"])
    model = load_checkpoint(options["checkpoint"], options["trust"])
    inputs = app.inputs(options, model.settings)
    output = options["output"] and check_output(options["output"], inputs, (".json",))
    overrides = app.reading_overrides(options)
    note_unused(app.given(), [model.settings], {"data_dir": "input is scored"} if options["input"] else None)
    panel = model.read_newer(options["input"], overrides) if options["input"] else None
    metrics = model.score(panel, device, options["data_dir"])
    log.info(model.summary(metrics))
    if output:
        write_atomically(Path(output), json.dumps(metrics, indent=2) + "\n")


def main() -> None:
    app.run("evaluate", evaluate, __doc__)


if __name__ == "__main__":
    main()
