"""Every model on a simulated accelerator. All cases share one child process, which runs this file.

To run some of them alone: python -m tests.devices.test_simulated_device dlinear refit
"""

import gc
import os
import subprocess
import sys
import tempfile
import traceback

import numpy as np
import pandas as pd
import pytest
import torch
from torch.optim.optimizer import register_optimizer_step_pre_hook

from tefn import Forecaster
from tefn.config.compose import choices
from tests.devices import simulated
from tests.helpers import ROOT

TINY = {
    "size": "small",
    "seq_len": 24,
    "pred_len": 12,
    "batch_size": 8,
    "steps_per_epoch": 1,
    "max_epochs": 1,
    "solver": "adam",
}


def outside(name):
    return {"model": "rlinear", "model._target_": f"tests.devices.faulty.{name}"}


# The options of a Forecaster. With `gaps`, the data has holes and a column that starts late.
CASES = {name: {"model": name} for name in choices("model") if name != "tslib"} | {
    "direct": {"solver": "direct", "refit": True, "gaps": True},
    "dempster": {"fusion": "dempster"},
    "refit": {"refit": True, "max_epochs": 2},
    "gaps_and_noise": {"gaps": True, "noise": 0.1},
    "tefn_plus_in_full": {"model": "tefn_plus", "refit": True, "gaps": True, "noise": 0.1},
    "allowed": outside("Sound"),
}
# The classes in faulty.py, and how the device refuses them.
FAULTS = {
    "CpuTensor": "mixes devices",
    "Float64": "has no float64",
    "Numpy": "to numpy",
    "CpuGenerator": "got a CPU generator",
}


def series(gaps, rows=200):
    hours = np.arange(rows)[:, None]
    values = np.sin(hours * np.pi / 12 + [0, 1, 2]) + np.random.default_rng(0).normal(0, 0.2, (rows, 3))
    if gaps:
        values[:30, 1] = values[5::17, 0] = np.nan
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=rows, freq="h"), ["a", "b", "c"])


def check(gaps=False, **options):
    simulated.install()
    options, frame, stepped = TINY | options, series(gaps), set()

    def note(optimizer, *_):
        stepped.update(p.device.type for group in optimizer.param_groups for p in group["params"])

    forecaster = Forecaster(**options)
    simulated.OPERATIONS.clear()
    with register_optimizer_step_pre_hook(note):
        forecaster.fit(frame)
    assert simulated.OPERATIONS.total() > 0, "Nothing ran on the device."
    trained = options["solver"] == "adam" and forecaster.metrics["model/parameters"]
    assert stepped == ({simulated.NAME} if trained else set()), f"The optimizer ran on {stepped}."

    with tempfile.TemporaryDirectory() as folder:
        forecaster.save(folder)  # first, because predicting moves the weights to the CPU
        forecast = forecaster.predict()
        pd.testing.assert_frame_equal(Forecaster.load(folder).predict(), forecast)

    # Dropout draws other numbers on the device than on the CPU.
    if not any(torch.Tag.nondeterministic_seeded in operation.tags for operation in simulated.OPERATIONS):
        simulated.OPERATIONS.clear()
        on_cpu = Forecaster(**options, accelerator="cpu").fit(frame)
        assert not simulated.OPERATIONS, "accelerator=cpu used the device."
        pd.testing.assert_frame_equal(forecast, on_cpu.predict(), rtol=0, atol=1e-4)
        assert forecaster.metrics["test/mse"] == pytest.approx(on_cpu.metrics["test/mse"], rel=1e-4)


def check_auto():
    simulated.install()
    frame, stepped = series(gaps=True, rows=1150)[["a"]], []

    def note(optimizer, *_):
        stepped.extend({p.device.type for group in optimizer.param_groups for p in group["params"]})

    with register_optimizer_step_pre_hook(note):
        forecaster = Forecaster(pred_len=1, model="auto", limit_train_batches=1).fit(frame)
    assert set(stepped) == {simulated.NAME}
    assert {"model/weight_network", "model/weight_tefn", "model/weight_tefn_plus"} <= set(forecaster.metrics)
    with tempfile.TemporaryDirectory() as folder:
        forecaster.save(folder)
        pd.testing.assert_frame_equal(Forecaster.load(folder).predict(), forecaster.predict())


def main(names):
    for name in names:
        try:
            if name in FAULTS:
                with pytest.raises(Exception, match=FAULTS[name]):
                    check(**outside(name))
            elif name == "auto":
                check_auto()
            else:
                check(**CASES[name])
            print(name, "ok", flush=True)
        except (Exception, pytest.fail.Exception):
            print(name, "FAILED", flush=True)
            print(f"\n{name}: {traceback.format_exc()}", file=sys.stderr)


@pytest.mark.slow
def test_every_case_runs_on_an_accelerator_and_every_planted_fault_is_refused():
    names = [*CASES, *FAULTS]
    child = subprocess.run(
        [sys.executable, "-m", "tests.devices.test_simulated_device", *names],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        text=True,
        timeout=300,
        check=True,
    )
    assert child.stdout.splitlines() == [f"{name} ok" for name in names]


if __name__ == "__main__":
    gc.freeze()  # or each collection walks all that torch and Lightning have imported
    main(sys.argv[1:] or [*CASES, *FAULTS])
