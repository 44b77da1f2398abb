"""What the contestants share. It imports nothing of tefn, so that PyPOTS's environment can use it."""

import json
import statistics
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

SEQ_LEN, BATCH, EPOCHS, PATIENCE, LR, SEED = 96, 32, 10, 3, 0.01, 2021
ETTM_SPLIT = (34_560, 46_080, 57_600)
# Channels, horizon and sample space.
STEP_SHAPES = {
    "ETTm1-336, S=2": (7, 336, 2),
    "Electricity-96, S=3": (321, 96, 3),
    "Electricity-96, S=0": (321, 96, 0),
    "Electricity-96, S=6": (321, 96, 6),
}


def time_steps(make_step: Callable[[int, int, int], Callable[[], object]], shapes: int = 2) -> None:
    """Print the median milliseconds of a step at each of the first `shapes` shapes."""
    results = {}
    for name, shape in list(STEP_SHAPES.items())[:shapes]:
        step = make_step(*shape)
        step()
        step()
        times: list[float] = []
        while len(times) < 5 or sum(times) < 1:
            started = time.perf_counter()
            step()
            times.append(time.perf_counter() - started)
        results[name] = 1000 * statistics.median(times)
    print(json.dumps(results))


def ettm_parts(path: str) -> list[np.ndarray]:
    """The scaled training, validation and test rows, the latter two with their look-back."""
    values = pd.read_csv(path).iloc[:, 1:].to_numpy()
    train, val, test = ETTM_SPLIT
    scaled = ((values - values[:train].mean(0)) / values[:train].std(0)).astype(np.float32)
    return [scaled[:train], scaled[train - SEQ_LEN : val], scaled[val - SEQ_LEN : test]]
