"""Chronos-2 as a member, with a tiny model of random weights. Nothing is downloaded."""

import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import torch

from tefn import Forecaster, TefnError
from tefn.config.compose import compose
from tefn.config.settings import Settings
from tefn.evaluation.quantiles import GRID
from tefn.forecasting.members.pretrained import Pretrained, load_pipeline
from tefn.forecasting.use import new_model
from tests.helpers import auto, daily

QUANTILES = [0.01, *(tenth / 10 for tenth in range(1, 10)), 0.99]


@pytest.fixture
def folder(tmp_path):
    chronos = pytest.importorskip("chronos")
    patches = dict.fromkeys(("input_patch_size", "input_patch_stride", "output_patch_size"), 16)
    options = patches | {"context_length": 256, "quantiles": QUANTILES, "use_reg_token": True}
    sizes = {"d_model": 8, "d_kv": 4, "d_ff": 8, "num_layers": 1, "num_heads": 2}
    config = chronos.chronos2.Chronos2CoreConfig(**sizes, initializer_factor=1.0, chronos_config=options)
    torch.manual_seed(0)
    chronos.Chronos2Model(config).save_pretrained(tmp_path / "tiny")
    yield str(tmp_path / "tiny")
    load_pipeline.cache_clear()


def test_the_member_gives_what_the_package_gives_for_the_same_inputs(folder):
    frame = daily(67).assign(price=np.cos(np.arange(67)), visits=np.sin(np.arange(67)))
    roles = {"dataset.known": ["price"], "dataset.past": ["visits"], "model.pretrained": folder}
    settings = Settings.from_dict(compose({"model": "auto", "dataset": "file", "pred_len": 7} | roles))
    forecast = Pretrained(settings).predict(
        new_model(settings).read(frame[:60], frame[60:][["date", "price"]])
    )
    task = {
        "target": frame.sales[:60].to_numpy(),
        "past_covariates": {name: frame[name][:60].to_numpy() for name in ("price", "visits")},
        "future_covariates": {"price": frame.price[60:].to_numpy()},
    }
    (expected,), _ = load_pipeline(folder, "cpu").predict_quantiles([task], 7, GRID.clip(0.01, 0.99).tolist())
    np.testing.assert_allclose(np.stack(list(forecast.quantiles.values()), 2), np.sort(expected), atol=0.01)


def test_it_is_weighed_like_any_member_and_a_checkpoint_only_names_it(folder):
    model = auto(7, pretrained=folder).fit(daily(200))
    assert model.metrics["model/weight_chronos"] < 0.2  # its weights are random
    model.save("model.ckpt")
    assert torch.load("model.ckpt")["settings"]["model"]["pretrained"] == folder
    pd.testing.assert_frame_equal(Forecaster.load("model.ckpt").predict(), model.predict())


def test_without_the_files_the_message_says_what_to_do(folder, tmp_path):
    shutil.rmtree(folder)
    (tmp_path / "tiny").mkdir()
    with pytest.raises(TefnError, match=r"model\.pretrained=FOLDER"):
        auto(7, pretrained=folder)


def test_without_the_extra_the_message_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    with pytest.raises(TefnError, match=r"\[pretrained\]"):
        auto(7, pretrained=True)
    assert "model/weight_chronos" not in auto(7).fit(daily(60)).metrics
