"""How Time-Series-Library sizes each baseline on each benchmark, where that differs from `conf/model/`.

The values are those of its `scripts/long_term_forecast`. Its limits on the number of epochs are not taken
over, because validation stops the training here.
"""

from typing import Any

from tefn.datasets.catalogue import BENCHMARKS, HORIZONS

# Model, data set, option. A tuple has a value for each of its horizons, and None keeps the YAML's.
SIZES: dict[str, dict[str, dict[str, Any]]] = {
    "autoformer": {"ettm2": {"factor": 1}},
    "crossformer": {
        "ettm1": {"factor": 1},
        "ettm2": {"factor": 1},
        "weather": {"width": 32, "hidden": 32},
        "exchange": {"width": (64, 64, 32, 32), "hidden": (64, 64, 32, 32)},
        "electricity": {"width": 256, "hidden": 512, "batch_size": 16},
        "traffic": {"heads": 2, "batch_size": 4},
        "ili": {"width": 768, "hidden": 768},
    },
    "itransformer": {
        "weather": {"width": 512, "hidden": 512, "layers": 3},
        "electricity": {"width": 512, "hidden": 512, "layers": 3, "batch_size": 16, "lr": 0.0005},
        "traffic": {"width": 512, "hidden": 512, "layers": 4, "batch_size": 16, "lr": 0.001},
    },
    "patchtst": {
        "etth1": {"heads": (None, 8, 8, 16)},
        "etth2": {"layers": 3, "heads": 4},
        "ettm1": {"layers": (None, 3, 1, 3), "heads": (None, 2, 4, 4), "batch_size": (None, 128, 128, 128)},
        "ettm2": {"layers": (3, 3, 1, 3), "heads": (16, 2, 4, 4), "batch_size": (32, 128, 32, 128)},
        "weather": {"layers": 2, "heads": (4, 16, 4, 4), "batch_size": (32, 32, 128, 128)},
        "exchange": {"layers": 2, "heads": 8},
        "electricity": {"layers": 2, "heads": 8, "batch_size": 16},
        "traffic": {"hidden": 512, "layers": 2, "heads": 8, "batch_size": 4},
        "ili": {"width": (1024, 2048, 2048, 2048), "layers": 4, "heads": (4, 4, 4, 16)},
    },
    "stationary": {
        "etth2": {"width": 512, "projector": (256, 256, [256] * 4, 256)},
        "ettm1": {"width": 512, "projector": [16] * 4},
        "ettm2": {"width": 512, "projector": ([256] * 4, [256] * 4, [16] * 4, [16] * 4)},
        "weather": {"width": 512, "projector": (256, 128, 128, 128)},
        "exchange": {"width": 512, "projector": (256, [64] * 4, 256, 256)},
        "electricity": {"width": 2048},
        "traffic": {"width": 512, "projector": (128, 128, 16, 128)},
        "ili": {"width": 512, "projector": (32, 32, 16, 8)},
    },
    "timesnet": {
        "etth2": {"width": 32},
        "ettm1": {"width": (64, 64, None, None), "hidden": (64, 64, None, None)},
        "ettm2": {"width": (32, 32, 32, None)},
        "weather": {"width": 32},
        "exchange": {"width": (64, 64, 32, 32), "hidden": (64, 64, 32, 32)},
        "electricity": {"width": 256, "hidden": 512},
        "traffic": {"width": 512, "hidden": 512},
        "ili": {"width": 768, "hidden": 768},
    },
}


def usual_sizes(model: str, dataset: str, pred_len: int) -> dict[str, Any]:
    """The options that replace the model's YAML defaults, at the nearest of the data set's horizons."""
    horizons = BENCHMARKS[dataset].horizons if dataset in BENCHMARKS else HORIZONS
    nearest = min(range(len(horizons)), key=lambda place: abs(horizons[place] - pred_len))
    options = SIZES.get(model, {}).get(dataset, {})
    sizes = {name: value[nearest] if isinstance(value, tuple) else value for name, value in options.items()}
    return {name: value for name, value in sizes.items() if value is not None}
