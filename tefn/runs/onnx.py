"""A checkpoint as an ONNX graph, checked against PyTorch before it is handed over."""

import json
import logging
import warnings
from typing import Any

import numpy as np
import torch

from tefn.errors import TefnError, first_line, missing_extra
from tefn.forecasting.model import Standalone

TOLERANCE = 1e-4  # of each column's deviation


def to_onnx(model: Standalone) -> tuple[bytes, str]:
    """Give the ONNX file's content, and its inputs with their shapes in words."""
    raw, window = model.graph()
    recent = model.recent
    try:
        import onnxruntime
        import onnxscript  # noqa: F401 (PyTorch's exporter needs it)
    except ImportError as error:
        raise missing_extra("ONNX export", "onnx") from error

    refusal = f"model={model.settings.model['name']} cannot be exported to ONNX"
    example = _batch(window, 2)
    other = _batch(window, 3)
    batch = torch.export.Dim("batch")
    try:
        logging.disable(logging.WARNING)
        with warnings.catch_warnings(action="ignore"):
            program: Any = torch.onnx.export(
                raw,
                tuple(example.values()),
                input_names=list(example),
                output_names=["forecast"],
                dynamic_shapes=[{0: batch} for _ in example],
                dynamo=True,
                verbose=False,
                optimize=False,  # it takes a mean near 0 or a deviation near 1 for exactly that
            )
        graph = program.model_proto
        names = {"columns": recent.names(range(len(recent))), "targets": recent.names(recent.targets)}
        for key, value in (names | {"frequency": str(recent.clock.freq)}).items():
            graph.metadata_props.add(key=key, value=json.dumps(value))
        content: bytes = graph.SerializeToString()
        onnxruntime.set_default_logger_severity(3)
        feed = {name: x.numpy() for name, x in other.items()}
        (exported,) = onnxruntime.InferenceSession(content).run(None, feed)
    except Exception as error:  # the exporter and the runtime have many error classes
        reason = first_line(error.__cause__ or error)[:200]
        raise TefnError(f"{refusal}: {reason}. Use tefn.predict.") from error
    finally:
        logging.disable(logging.NOTSET)
    with torch.no_grad():
        expected = raw(*other.values()).numpy()
    gap = (np.abs(exported - expected) / raw.get_buffer("scaler_std").numpy()[recent.targets]).max()
    if not gap <= TOLERANCE:
        raise TefnError(f"{refusal}: the graph's forecast is off by {gap:.1e}. Use tefn.predict.")
    return content, " and ".join(f"{name} [batch, {x.shape[1]}, {x.shape[2]}]" for name, x in window.items())


def _batch(window: dict[str, torch.Tensor], size: int) -> dict[str, torch.Tensor]:
    """Make `size` unlike windows from one."""
    return {name: torch.cat([x.roll(size * shift, 1) for shift in range(size)]) for name, x in window.items()}
