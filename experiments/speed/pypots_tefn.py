"""PyPOTS's forecasting TEFN, run in its own environment. Arguments: `steps`, or `fit` and the CSV file."""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pypots.forecasting import TEFN
from pypots.optim import Adam

from experiments.speed.common import BATCH, EPOCHS, LR, PATIENCE, SEED, SEQ_LEN, ettm_parts, time_steps


def build(channels: int, pred_len: int, sample_space: int) -> Any:
    protocol = {"batch_size": BATCH, "epochs": EPOCHS, "patience": PATIENCE, "optimizer": Adam(lr=LR)}
    shape = (SEQ_LEN, channels, pred_len, channels, sample_space)
    return TEFN(*shape, apply_nonstationary_norm=True, device="cpu", verbose=False, **protocol)


def make_step(channels: int, pred_len: int, sample_space: int) -> Callable[[], object]:
    forecaster = build(channels, pred_len, sample_space)
    x, y = torch.randn(BATCH, SEQ_LEN, channels), torch.randn(BATCH, pred_len, channels)
    inputs = {
        "X": x,
        "missing_mask": torch.ones_like(x),
        "X_pred": y,
        "X_pred_missing_mask": torch.ones_like(y),
    }

    def step() -> None:
        forecaster.optimizer.zero_grad()
        forecaster.model(inputs, calc_criterion=True)["loss"].sum().backward()
        forecaster.optimizer.step()

    return step


def fit(path: str, pred_len: int = 336) -> None:
    def windows(rows: np.ndarray) -> dict[str, np.ndarray]:
        view = np.lib.stride_tricks.sliding_window_view(rows, SEQ_LEN + pred_len, axis=0).transpose(0, 2, 1)
        return {"X": view[:, :SEQ_LEN].copy(), "X_pred": view[:, SEQ_LEN:].copy()}

    train, val, test = map(windows, ettm_parts(path))
    torch.manual_seed(SEED)
    forecaster = build(train["X"].shape[2], pred_len, sample_space=2)
    started = time.perf_counter()
    forecaster.fit(train, val)
    seconds = time.perf_counter() - started
    error = forecaster.predict({"X": test["X"]})["forecasting"] - test["X_pred"]
    print(json.dumps({"time/fit_s": seconds, "test/mse": float(np.mean(error**2))}))


if __name__ == "__main__":
    if sys.argv[1] == "steps":
        time_steps(make_step)
    else:
        fit(sys.argv[2])
