"""Few-shot, zero-shot and saved predictions, against NumPy."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view

from tefn import ForecastDataModule, Forecaster, TefnError
from tefn.data.table import Scaler
from tefn.datasets.benchmarks import generate
from tefn.runs.checkpoint import load_checkpoint
from tefn.runs.folder import job_id
from tefn.training.fit import fit
from tests.helpers import daily, finished, make_settings, make_table, metrics, write_benchmark

DIRECT = ("solver=direct", "seq_len=24", "pred_len=12", "logger=none")
MONTH = 30 * 24


def ett_windows(path, start, stop, seq_len=24, pred_len=12):
    """Inputs and targets [windows, steps, channels] inside these rows, scaled by the first 12 months."""
    values = pd.read_csv(path).to_numpy()[:, 1:].astype(float)
    scaled = (values - values[: 12 * MONTH].mean(0)) / values[: 12 * MONTH].std(0)
    windows = sliding_window_view(scaled[start:stop], seq_len + pred_len, axis=0).transpose(0, 2, 1)
    return windows[:, :seq_len], windows[:, seq_len:]


def test_few_shot_is_least_squares_on_the_first_tenth(tefn, benchmark_file):
    def design(start, stop):
        x, y = (part.transpose(0, 2, 1).reshape(-1, 96) for part in ett_windows(path, start, stop, 96, 96))
        mean = x.mean(1, keepdims=True)
        return np.hstack([x - mean, np.sqrt(x.var(1, keepdims=True) + 1e-5)]), y - mean

    path = benchmark_file("etth1")
    plain = ("solver=direct", "solver.ridge=0", "solver.iterations=0", "logger=none")
    out = tefn("train", "dataset=etth1", "dataset.train_share=0.1", *plain).ok().out
    assert "first 10%" in out and "paper" not in out
    (run,) = finished()
    tefn("evaluate", f"checkpoint={run}", "output=again.json").ok()
    weights = np.linalg.lstsq(*design(0, 864), rcond=1e-8)[0]
    for split, month in (("val", 12), ("test", 16)):
        inputs, targets = design(month * MONTH - 96, (month + 4) * MONTH)
        expected = pytest.approx(np.mean((inputs @ weights - targets) ** 2), rel=1e-4)
        assert metrics(run)[f"{split}/mse"] == expected
        assert json.loads(Path("again.json").read_text())[f"{split}/mse"] == expected


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "direct", "seq_len": "auto"},
        {"model": "dlinear", "steps_per_epoch": 5},
        {"model": "tefn_plus", "steps_per_epoch": 5},
    ],
)
def test_nothing_is_learned_from_the_withheld_rows(options, monkeypatch):
    def fitted(changed_rows):
        values = table.values.copy()
        values[changed_rows] = 900 * np.random.default_rng(0).random(values[changed_rows].shape)
        result = fit(make_settings(**options), replace(table, values=values), lambda row: None)
        weights = torch.cat([value.flatten() for value in result.model.state_dict().values()])
        return weights.tolist(), result.metrics["test/mse"], result.settings

    whole = make_table(generate(1000, 2) + np.random.default_rng(1).normal(0, 6, (1000, 2)).cumsum(0))
    table = whole.few_shot(0.2)
    scaler = Scaler.fit(table)
    np.testing.assert_array_equal(scaler.std, Scaler.fit(whole).std)
    monkeypatch.setattr(Scaler, "fit", lambda table: scaler)  # which alone may read those rows
    usual = fitted(slice(0))
    assert fitted(slice(140, 600)) == usual  # validation's inputs lie in the rows after these
    assert fitted(slice(139, 140)) != usual


def test_a_share_cuts_a_file_and_leaves_its_other_windows():
    frame = daily(1000)
    whole, few = (ForecastDataModule(frame, 24, 12, train_share=share).splits for share in (1, 0.29))
    assert len(few.train) == 203 - 24 - 12 + 1
    assert torch.equal(few.val.x, whole.val.x) and torch.equal(few.test.y, whole.test.y)


def test_a_share_of_one_is_the_job_without_it():
    ids = [job_id(make_settings(dataset__train_share=share), "") for share in (None, 1, 1.0, 0.5)]
    assert ids[0] == ids[1] == ids[2] != ids[3]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"train_share": 0}, "above 0 and at most 1"),
        ({"train_share": 10}, "above 0 and at most 1"),
        ({"train_share": "10%"}, "above 0 and at most 1"),
        ({"train_share": 0.5, "refit": True}, "refit=false"),
        ({"train_share": 0.1, "seq_len": 24}, "leaves 14 training rows.*train_share=0.222 or more"),
    ],
)
def test_a_share_that_cannot_act_is_refused(options, words):
    with pytest.raises(TefnError, match=words):
        Forecaster(pred_len=7, **options).fit(daily(200))


def test_zero_shot_has_the_other_benchmarks_split_and_scaler(tefn, benchmark_file):
    benchmark_file("etth1")
    x, y = ett_windows(benchmark_file("etth2"), 16 * MONTH - 96, 20 * MONTH, 96, 96)
    tefn("train", "dataset=etth1", "solver=direct", "logger=none").ok()
    (run,) = finished()
    before = {path: path.read_bytes() for path in run.iterdir()}
    saving = ("predictions=test (1).npz", "output=scores.json")
    out = tefn("evaluate", f"checkpoint={run}", "dataset=etth2", *saving).ok().out
    assert "ETTh2, zero-shot from ETTh1" in out and "paper" not in out
    assert before == {path: path.read_bytes() for path in before}
    expected = load_checkpoint(run).network(torch.tensor(x).float()).detach().numpy()
    scores = json.loads(Path("scores.json").read_text())
    assert scores["test/mse"] == pytest.approx(np.mean((expected - y) ** 2), rel=1e-5)
    with np.load("test (1).npz") as saved:
        np.testing.assert_allclose(saved["true"], y, atol=1e-5)
        np.testing.assert_allclose(saved["pred"], expected, atol=1e-4)


def test_each_task_has_its_table_and_the_source_chooses(tefn):
    write_benchmark("exchange", 600)
    write_benchmark("weather", 500)
    sweep = ("-m", "workers=1", "dataset=exchange", *DIRECT)
    tefn("train", *sweep, "solver.ridge=0.001,100").ok()
    worse, better = sorted(finished(), key=lambda run: -metrics(run)["val/mse"])
    tefn("train", *sweep, "dataset.train_share=0.5").ok()
    for run in (worse, better):
        tefn("evaluate", f"checkpoint={run}", "dataset=weather", "output=scores.json").ok()
    record = worse / "zero_shot" / "weather" / "scores.json"
    flattering = json.loads(record.read_text()) | {"metrics": {"test/mse": 0, "test/mae": 0}}
    record.write_text(json.dumps(flattering))
    (few,) = set(finished()) - {worse, better}
    tefn("report").ok()
    expected = {
        "": ("", metrics(better)),
        "_few_shot_50": (" (few-shot 50%)", metrics(few)),
        "_zero_shot": (" to Weather (other data)", json.loads(Path("scores.json").read_text())),
    }
    for name, (title, scores) in expected.items():
        (row,) = pd.read_csv(f"report_files/comparison_L24{name}.csv").to_dict("records")
        assert row["data set"] == f"Exchange (other data){title}"
        assert row["test/mse"] == pytest.approx(scores["test/mse"], rel=1e-5)


def test_other_channels_fit_only_a_model_that_shares_its_weights(tefn):
    write_benchmark("weather", 500)
    tefn("train", *DIRECT).ok()
    (run,) = finished()
    evaluate = ("evaluate", f"checkpoint={run}")
    tefn(*evaluate, "dataset=weather").refuses("weights for 4 channels", "has 3")
    tefn(*evaluate, "dataset=wether").refuses("weather")
    tefn(*evaluate, "dataset=weather", "input=a.csv").refuses("input=FILE alone")
    tefn(*evaluate, "dataset=weather", "dataset.decimal=comma").refuses("how to read a table")
    tefn(*evaluate, "predictions=test.csv").refuses("predictions must end in .npz")
    tefn(*evaluate, f"predictions={run}/test_windows.npz").refuses("belongs to a run")
    assert "zero-shot" not in tefn(*evaluate, "dataset=demo").ok().out

    tefn(
        "train", *DIRECT[1:], "model=dlinear", "trainer.max_epochs=1", "steps_per_epoch=2", "runs_dir=b"
    ).ok()
    shutil.copy(finished("b")[0] / "model.ckpt", "alone.ckpt")
    outcome = tefn("evaluate", "checkpoint=alone.ckpt", "dataset=weather").ok()
    assert "(89 windows)" in outcome.out and "in no run folder" in outcome.err


def test_predictions_hold_the_targets_and_no_filled_value(tefn, monkeypatch):
    frame = daily(300).assign(stock=daily(300, 1).sales)
    frame.loc[280, "stock"] = np.nan
    frame.to_csv("sales.csv", index=False)
    tefn(
        "train",
        *DIRECT[1:],
        "model=naive",
        "dataset=file",
        "dataset.path=sales.csv",
        "dataset.targets=[stock]",
    ).ok()
    (run,) = finished()
    tefn("evaluate", f"checkpoint={run}", "predictions=test.npz").ok()
    with np.load("test.npz") as saved:
        errors = saved["pred"] - saved["true"]
    assert errors.shape == (49, 12, 1) and np.isnan(errors).sum() == 12
    assert np.nanmean(errors**2) == pytest.approx(metrics(run)["test/mse"], rel=1e-5)

    full = shutil.disk_usage(".")._replace(free=100)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: full)
    tefn("evaluate", f"checkpoint={run}", "predictions=more.npz").refuses("MB free")
    assert not list(Path().glob("*more*"))
