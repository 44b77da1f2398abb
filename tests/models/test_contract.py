"""What every model in conf/model must do."""

import re
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from tefn import Forecaster
from tefn.config.compose import choices, compose
from tefn.data.calendar import calendar
from tefn.data.frequency import Frequency
from tefn.training.build import build_model, uses_calendar
from tests.helpers import QUICK, ROOT, daily, finished, metrics

MODELS = [name for name in choices("model") if name not in ("auto", "tslib")]  # no network, and any network
NOT_EXPORTABLE = ("autoformer", "etsformer", "fedformer", "timesnet")


def make(name, seq_len, pred_len, channels, size="small"):
    torch.manual_seed(0)
    options = compose({"model": name, "size": size})["model"]
    model = build_model(options | ({"period": 3} if "period" in options else {}), seq_len, pred_len, channels)
    for parameter in model.parameters():
        parameter.data += 0.01 * torch.randn_like(parameter)  # a layer at zero would hide those before it
    starts = pd.date_range("2024-01-01", periods=4, freq="1013h")
    times = [pd.date_range(start, periods=seq_len + pred_len, freq="h") for start in starts]
    marks = torch.tensor(np.stack([calendar(each, Frequency(1, "h")) for each in times]))
    return model, torch.randn(4, seq_len, channels).cumsum(1), marks


@pytest.mark.parametrize("shape", [(96, 96, 7), (37, 13, 1), (5, 1, 2)])
@pytest.mark.parametrize("name", MODELS)
def test_shapes_with_and_without_a_calendar(name, shape):
    model, x, marks = make(name, *shape)
    for forecast in (model(x, marks), model(x), model.eval()(x[:1].mT.contiguous().mT, marks[:1])):
        assert forecast.shape[1:] == shape[1:] and forecast.isfinite().all()
    one_key = name == "tqnet" and shape[2] == 1  # attention over a single channel has no use for its query
    assert (uses_calendar(model) and not one_key) == (
        not torch.equal(model(x, marks), model(x, marks.flip(0)))
    )


@pytest.mark.parametrize("size", ["usual", "small"])
@pytest.mark.parametrize("name", [name for name in MODELS if "naive" not in name])
def test_every_parameter_gets_a_gradient(name, size):
    model, x, marks = make(name, 37, 13, 3, size)
    model(x, marks).square().mean().backward()
    for key, parameter in model.named_parameters():
        assert parameter.grad is not None and parameter.grad.isfinite().all(), key
        assert parameter.grad.any() or key.endswith("bias"), key  # a softmax or a centring can cancel a bias


@pytest.mark.parametrize("name", MODELS)
def test_in_evaluation_a_forecast_does_not_depend_on_its_batch(name):
    model, x, marks = make(name, 48, 24, 3)
    x[1] = 10 * torch.sin(torch.arange(48) * 1.3)[:, None] + x[1]
    model.eval()
    alone = torch.cat([model(x[i : i + 1], marks[i : i + 1]) for i in range(4)])
    assert_close(model(x, marks), alone, atol=1e-3, rtol=1e-3)


def saved(name):
    frame = daily(150).assign(other=daily(150, 1).sales)
    frame.to_csv("sales.csv", index=False)
    model = Forecaster(model=name, size="small", seq_len=14, pred_len=5, max_epochs=1, lr=1e-3).fit(
        "sales.csv"
    )
    model.save("model.ckpt")
    return model, frame


@pytest.mark.parametrize("name", MODELS)
def test_fit_save_load_and_evaluate(name, tefn):
    model, frame = saved(name)
    forecast = model.predict()
    pd.testing.assert_frame_equal(Forecaster.load("model.ckpt").predict(frame), forecast)
    assert (forecast["sales-lo-90"] < forecast.sales).all()
    assert f"{model.metrics['test/mse']:.4f}" in tefn("evaluate", "checkpoint=model.ckpt").ok().out


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_export(name, tefn):
    model, frame = saved(name)
    forecast, outcome = model.predict(), tefn("export", "checkpoint=model.ckpt")
    if name in NOT_EXPORTABLE:
        return outcome.refuses(f"model={name} cannot be exported")
    outcome.ok()
    session = onnxruntime.InferenceSession("model.onnx")
    marks = calendar(pd.date_range(frame.date.iloc[-14], periods=19), Frequency(1, "D"))
    inputs = {"history": frame[["sales", "other"]].to_numpy()[None, -14:], "calendar": marks[None]}
    (found,) = session.run(None, {needed.name: inputs[needed.name] for needed in session.get_inputs()})
    np.testing.assert_allclose(found[0], forecast[["sales", "other"]], atol=1e-4 * frame.sales.std())


@pytest.mark.slow
def test_the_efficiency_study_measures_errors_only_where_there_is_something_to_learn(tefn):
    study = ("experiment=efficiency", "dataset=demo,electricity_shape", "model=tefn,dlinear")
    tefn("train", *QUICK, *study).ok()
    assert ["test/mse" in metrics(folder) for folder in finished()] == [True, True, False, False]
    assert all(metrics(folder)["time/step_ms"] > 0 for folder in finished())
    assert len(list(Path().glob("runs/.sweeps/*/efficiency_*.png"))) == 2
    assert "4 skipped" in tefn("train", *QUICK, *study).ok().out
    tefn("report").ok()


def test_the_docs_page_adds_a_model_from_outside_the_package(tefn, monkeypatch, tmp_path):
    page = (ROOT / "docs" / "adding-a-model.md").read_text("utf-8")
    for name, content in re.findall(r"`([\w/.]+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content)
    monkeypatch.syspath_prepend(tmp_path)
    tefn("train", *re.search(r"python -m tefn.train (.*)", page)[1].split(), *QUICK).ok()
    (run,) = finished()
    assert "nlinear on demo" in tefn("evaluate", f"checkpoint={run}").ok().out
    forecaster = eval(re.search(r"`(Forecaster\(.*?\))`", page)[1])
    assert len(forecaster.fit(daily(200)).predict()) == 28
