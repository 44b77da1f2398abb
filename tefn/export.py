"""Write a model as ONNX, with its scaling inside and a free batch size.

  python -m tefn.export checkpoint=RUN output=model.onnx

The input `history` is float64 [batch, seq_len, columns], in the data's own units, with no gaps.
The output `forecast` is float64 [batch, pred_len, targets]. The names are in the file's metadata.
trust=true imports code that came with the checkpoint.
It needs the extra: pip install ".[onnx]"
"""

import logging

from omegaconf import DictConfig

from tefn.cli import app
from tefn.files import check_output, write_atomically

log = logging.getLogger("tefn")


def export(config: DictConfig) -> None:
    options = app.options(config)

    from tefn.runs.checkpoint import load_checkpoint
    from tefn.runs.onnx import to_onnx

    model = load_checkpoint(options["checkpoint"], options["trust"])
    output = check_output(options["output"], app.inputs(options, model.settings), (".onnx",))
    content, inputs = to_onnx(model)
    write_atomically(output, content)
    wrote = f"Wrote {output}, and checked it with ONNX Runtime."
    log.info(f"{wrote} It takes {inputs} (see docs/forecasting.md).")


def main() -> None:
    app.run("export", export, __doc__)


if __name__ == "__main__":
    main()
