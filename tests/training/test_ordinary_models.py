"""Ordinary networks train, are saved and explained, and those that cannot run are refused clearly."""

import numpy as np
import pandas as pd
import pytest
import torch

from tefn import Forecaster
from tefn.errors import TefnError
from tests.helpers import fit_values

HOURS = np.arange(400)[:, None]
WAVES = np.sin(HOURS * np.pi / 6 + [0, 1, 2])
FRAME = pd.DataFrame(WAVES, pd.date_range("2024-01-01", periods=400, freq="h"), ["a", "b", "c"])


def forecaster(name, **options):
    network = {"model": "rlinear", "model._target_": f"tests.training.ordinary.{name}"}
    quick = {"seq_len": 24, "pred_len": 12, "lr": 0.03, "max_epochs": 2, "steps_per_epoch": 30}
    return Forecaster(**network | quick | options)


@pytest.mark.parametrize(
    "name",
    [
        "Complex",
        "Lazy",
        "BatchNorm",
        "FrozenAndUnused",
        "Sparse",
        "Keywords",
        "ThreeChannels",
        "NeedsCalendar",
    ],
)
def test_it_learns_the_waves_and_forecasts_them_after_reopening(name):
    forecaster(name).fit(FRAME).save("saved")
    forecast = Forecaster.load("saved").predict()[["a", "b", "c"]]
    future = np.sin((400 + HOURS[:12]) * np.pi / 6 + [0, 1, 2])
    assert np.square(forecast.to_numpy() - future).mean() < 0.05  # the mean would score 0.5


def test_complex_weights_are_refitted_with_clipping_and_explained(tefn):
    forecaster("Complex", refit=True, gradient_clip_val=1.0).fit(FRAME).save("saved")
    tefn("explain", "checkpoint=saved", "output=explained").ok()
    assert pd.read_csv("explained/influence.csv").iloc[:, 1:].abs().sum().sum() > 0


def test_a_frozen_network_is_scored_without_training():
    metrics = forecaster("AllFrozen").fit(FRAME).metrics
    assert "train/epochs" not in metrics
    assert metrics["test/mse"] > 0


def test_keyword_options_reach_the_constructor():
    metrics = forecaster("Keywords", **{"model.scale": 0}).fit(FRAME).metrics
    assert metrics["test/mse"] == pytest.approx(1, abs=0.02)  # of forecasting the mean


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("BatchNorm", {"batch_size": 1}, "batch_size of 2 or more"),
        ("Keywords", {"model.scael": 2}, "scael"),
        ("UnusedLazy", {}, "lazy weight spare.weight"),
        ("Pair", {}, "one tensor of real numbers, got tuple"),
        ("TooLong", {}, r"expected \(1, 12, 3\), got \(1, 24, 3\)"),
    ],
)
def test_a_network_that_cannot_run_is_refused(name, options, reason):
    with pytest.raises(TefnError, match=reason):
        forecaster(name, **options).fit(FRAME)


def test_the_trial_has_the_channels_of_the_data():
    with pytest.raises(TefnError, match=r"shape \(1, 24, 2\)"):
        forecaster("ThreeChannels").fit(FRAME[["a", "b"]])


def test_an_unknown_option_is_refused_before_there_is_data():
    with pytest.raises(TefnError, match=r"model\.width"):
        forecaster("Linear", **{"model.width": 2})


def test_the_trial_leaves_the_trained_network_untouched():
    target = "tests.training.ordinary.BatchNorm"
    result = fit_values(
        WAVES, model="rlinear", model___target_=target, steps_per_epoch=3, trainer__max_epochs=1
    )
    assert torch.equal(result.model.norm.num_batches_tracked, torch.tensor(3))


def test_a_refused_job_leaves_no_folder(tefn, tmp_path):
    network = ("model=rlinear", "model._target_=tests.training.ordinary.TooLong")
    tefn("train", "dataset=demo", "pred_len=12", "runs_dir=runs", *network).refuses("must return")
    assert not (tmp_path / "runs").exists()
