"""`tefn.forecast`, and the other commands on the run that it leaves."""

import json
import re
import shutil
from pathlib import Path
from unittest.mock import Mock, patch

import numpy as np
import pandas as pd
import pytest

from tefn.forecasting.auto.model import AutoModel
from tefn.reading import read
from tests.helpers import INPUTS, auto, daily, finished, metrics


def test_one_command_forecasts_and_its_run_serves_the_others(tefn):
    shutil.copy(INPUTS / "future_promo.csv", "sales.csv")
    out = tefn("forecast", "input=sales.csv", "pred_len=7").ok().out
    assert all(
        words in out for words in ("1 series", "off by about", "seasonal naive", "smoothing", "used promo")
    )
    (run,) = finished()
    assert Path("forecast.png").exists() and not list(run.glob("wandb"))
    assert metrics(run)["test/mae_units"] < 6

    tefn("predict", f"checkpoint={run}", "input=sales.csv", "output=again.csv").ok()
    assert Path("again.csv").read_text() == Path("forecast.csv").read_text()
    assert re.search(r"promo adds about (7[89]|8[012])\n", tefn("explain", f"checkpoint={run}").ok().out)
    np.testing.assert_allclose(
        pd.read_csv("explained/sources.csv").forecast, pd.read_csv("forecast.csv").units
    )
    assert "scores of its backtests" in tefn("evaluate", f"checkpoint={run}").ok().out
    tefn("evaluate", f"checkpoint={run}", "input=sales.csv").refuses("has not seen")
    tefn("export", f"checkpoint={run}").refuses("ONNX", "smoothing")
    tefn("report").ok()
    assert pd.read_csv("report_files/auto.csv")["test/mase"][0] == pytest.approx(
        metrics(run)["test/mase"], 1e-4
    )


def test_evaluate_scores_every_window_of_the_newer_rows(tefn):
    frame = daily(110)
    frame[:100].to_csv("old.csv", index=False)
    frame.to_csv("new.csv", index=False)
    tefn("train", "dataset=file", "dataset.path=old.csv", "pred_len=7", "model=auto", "logger=none").ok()
    tefn("evaluate", f"checkpoint={finished()[0]}", "input=new.csv", "output=scores.json").ok()
    model = auto(7).fit(frame[:100])
    errors = [
        model.predict(frame[:end]).sales - frame.sales[end : end + 7].to_numpy() for end in range(100, 104)
    ]
    scores = json.loads(Path("scores.json").read_text())
    assert scores["test/windows"] == 4 and scores["test/mae_units"] == pytest.approx(np.abs(errors).mean())


def test_the_future_table_names_the_known_inputs(tefn):
    frame = pd.read_csv(INPUTS / "future_promo.csv")
    frame[:-7].to_csv("sales.csv", index=False)
    frame[-7:].to_excel("plans.xlsx", index=False)
    tefn("forecast", "input=sales.csv", "pred_len=8", "future=plans.xlsx").refuses("'promo'", "2024-07-26")
    assert not finished()
    tefn("forecast", "input=sales.csv", "pred_len=7", "future=plans.xlsx", "output=plans.xlsx").refuses(
        "input"
    )
    tefn("forecast", "input=sales.csv", "pred_len=7", "future=plans.xlsx").ok()
    assert pd.read_csv("forecast.csv").units[2] == pytest.approx(180, rel=0.05)


def test_the_horizon_follows_the_frequency_and_another_model_sees_the_newest_rows(tefn):
    daily(200).to_csv("sales.csv", index=False)
    assert "fitted on every row" in tefn("forecast", "input=sales.csv", "model=tefn", "levels=[80]").ok().out
    assert pd.read_csv("forecast.csv").shape == (28, 4)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("forecast", "input=PATH"),
        ("forecast input=none.csv", "none.csv"),
        ("forecast input=a.csv pred_lne=3", "pred_len"),
        ("forecast input=a.csv dataset=etth1", "tefn.train"),
        ("train model=auto", "dataset=file"),
        ("backtest input=a.csv pred_len=3 models=[atuo]", "Did you mean 'auto'"),
    ],
)
def test_mistakes_are_named(tefn, line, words):
    tefn(*line.split()).refuses(words)


def test_the_command_reads_its_file_once_and_forecasts_once(tefn, monkeypatch):
    daily(80).to_csv("sales.csv", index=False)
    reading = Mock(wraps=read.read_cells)
    monkeypatch.setattr(read, "read_cells", reading)
    with patch.object(AutoModel, "predict", autospec=True, side_effect=AutoModel.predict) as predicting:
        tefn("forecast", "input=sales.csv").ok()
    assert (reading.call_count, predicting.call_count) == (1, 1) and len(pd.read_csv("forecast.csv")) == 28
