from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from tefn.data.windows import Batch
from tefn.datasets.sources import dataset
from tefn.errors import TefnError
from tefn.training import cost
from tefn.training.cost import TensorMemory, measure_cost, multiply_adds
from tests.helpers import QUICK, finished, fit_values, make_settings, make_table, metrics

STEPS, WIDTH = 10, 8
VALUES = np.random.default_rng(0).normal(size=(300, 3))
COST = {"model/multiply_adds", "memory/step_bytes", "time/bare_step_ms", "time/inference_ms"}
ATTENTION = 4 * STEPS * WIDTH**2 + 2 * STEPS**2 * WIDTH  # four projections, then QKᵀ and its product with V


@pytest.fixture(autouse=True)
def few_calls(monkeypatch):
    monkeypatch.setattr(cost, "MOST_CALLS", 3)


class Calling(nn.Module):
    def __init__(self, layer, call):
        super().__init__()
        self.layer = layer
        self.call = call

    def forward(self, x):
        return self.call(self.layer, x)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (nn.Linear(WIDTH, 5), STEPS * WIDTH * 5),
        (nn.Conv1d(STEPS, 4, 3), 4 * (WIDTH - 2) * STEPS * 3),
        (nn.LSTM(WIDTH, 6, batch_first=True), STEPS * 4 * 6 * (WIDTH + 6)),
        (nn.GRU(WIDTH, 6, batch_first=True), STEPS * 3 * 6 * (WIDTH + 6)),
        (Calling(nn.MultiheadAttention(WIDTH, 2, batch_first=True), lambda f, x: f(x, x, x)), ATTENTION),
        (nn.TransformerEncoderLayer(WIDTH, 2, 16, batch_first=True), ATTENTION + 2 * STEPS * WIDTH * 16),
        (Calling(None, lambda _, x: x[0] @ x[0, 0]), STEPS * WIDTH),
        (Calling(None, lambda _, x: torch.fft.rfft(x).abs().softmax(1)), 0),
    ],
)
@pytest.mark.parametrize("frozen", [False, True])  # frozen layers take PyTorch's fused paths
def test_multiply_adds_are_those_counted_by_hand(model, expected, frozen):
    x = torch.ones(4, STEPS, WIDTH)
    assert multiply_adds(model.requires_grad_(not frozen), Batch(x, x)) == expected
    assert torch.backends.mkldnn.enabled and torch.backends.mha.get_fastpath_enabled()


def test_memory_counts_a_view_once_and_forgets_what_is_freed():
    with TensorMemory() as memory:
        first = torch.ones(1000)
        second = first[:500] * 2
        del first
        second.repeat(2).add_(1)
    assert memory.peak == 4 * 1500


def test_memory_counts_what_autograd_alone_still_holds():
    x = torch.ones(1000, requires_grad=True)
    with TensorMemory() as memory:
        x.sin().sin().sin().sin()
    assert memory.peak == 4 * 4000


def test_a_steps_memory_is_weights_gradients_and_adams_state_whatever_ran_before():
    table = make_table(np.random.default_rng(0).normal(size=(9000, 1)))
    settings = make_settings(model="dlinear", seq_len=800, pred_len=800)
    first = measure_cost(settings, table)
    assert first["model/multiply_adds"] == 2 * 800 * 800
    held = 4 * (4 * 2 * 801 * 800 + 2 * 32 * 800)  # four copies of two layers, and the batch
    assert held < first["memory/step_bytes"] < held + 8 * 4 * 32 * 800  # and a few activations
    assert measure_cost(settings, table)["memory/step_bytes"] == first["memory/step_bytes"]


@pytest.mark.parametrize(
    ("options", "keys"),
    [
        ({"model": "tefn", "solver": "adam"}, COST),
        ({"model": "tefn_plus", "steps_per_epoch": 2, "refit": True}, COST),
        ({"solver": "direct"}, {"model/multiply_adds", "time/inference_ms"}),
    ],
)
def test_measuring_changes_no_result(options, keys):
    plain = fit_values(VALUES, **options)
    measured = fit_values(VALUES, measure_cost=True, **options)
    assert set(measured.metrics) - set(plain.metrics) == keys
    assert measured.metrics["test/mse"] == plain.metrics["test/mse"]
    torch.testing.assert_close(measured.model.state_dict(), plain.model.state_dict(), rtol=0, atol=0)


class Uncountable(nn.Module):
    def __init__(self, seq_len, pred_len, channels):
        super().__init__()
        self.layer = nn.Linear(seq_len, pred_len)

    def forward(self, x, calendar=None):
        if not torch.backends.mkldnn.enabled:
            raise NotImplementedError("needs oneDNN")
        return self.layer(x.mT).mT


def test_a_failed_measurement_loses_nothing_else(tefn):
    Path("own/model").mkdir(parents=True)
    config = f"# @package _global_\nmodel:\n  name: mine\n  _target_: {__name__}.Uncountable"
    Path("own/model/mine.yaml").write_text(config)
    outcome = tefn("train", *QUICK, "model=mine", "measure_cost=true", "--config-dir", "own").ok()
    assert "needs oneDNN" in outcome.out + outcome.err
    (folder,) = finished()
    assert COST - set(metrics(folder)) == {"model/multiply_adds"}


class Spectral(nn.Module):
    def __init__(self, seq_len, pred_len, channels):
        super().__init__()
        self.layer = nn.Linear(seq_len // 2 + 1, pred_len // 2 + 1, dtype=torch.cfloat)

    def forward(self, x, calendar=None):
        return torch.fft.irfft(self.layer(torch.fft.rfft(x.mT))).mT


def test_a_model_with_complex_weights_is_measured():
    model = {"name": "mine", "_target_": f"{__name__}.Spectral"}
    measured = measure_cost(replace(make_settings(model="dlinear"), model=model), make_table(VALUES))
    assert set(measured) == COST
    assert measured["model/multiply_adds"] == 3 * 13 * 7


def test_model_auto_refuses_the_option():
    with pytest.raises(TefnError, match="measure_cost"):
        make_settings(model="auto", measure_cost=True)


@pytest.mark.slow
def test_the_experiment_completes_earlier_runs_and_fills_the_table(tefn):
    tefn("train", *QUICK, "--multirun", "workers=1", "model=dlinear,rlinear").ok()
    study = ("experiment=efficiency", "dataset=demo", "model=dlinear,naive")
    assert "1 ran, 1 skipped" in tefn("train", *QUICK, *study).ok().out
    tefn("report").ok()
    (path,) = Path("report_files").glob("cost_*.csv")
    table = pd.read_csv(path, index_col="model")
    channels = len(dataset(make_settings().dataset).load(12, False, None))
    assert table["model/multiply_adds"].dropna().to_dict() == {"naive": 0, "dlinear": 2 * 24 * 12 * channels}
    assert table.loc["dlinear", "model/parameters"] == 2 * 25 * 12
    lines = path.with_suffix(".tex").read_text().splitlines()
    rows = {line.split(" & ")[0]: line for line in lines}
    assert "--" not in rows["dlinear"] and "*" not in rows["dlinear"]
    assert rows["rlinear"].count("--") == 3 and "*" in rows["rlinear"]
