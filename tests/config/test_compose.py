"""The command line and Python accept the same YAML files, and old class paths still serve."""

import importlib
from pathlib import Path

import hydra
import pytest
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from tefn import Forecaster, TefnError
from tefn.config.compose import CONF, compose
from tefn.moved import MOVED
from tefn.runs.folder import job_id
from tefn.training.fit import checked
from tests.helpers import daily, finished, make_settings, metrics

NESTED = """
from torch import nn

class Net(nn.Module):
    def __init__(self, seq_len, pred_len, channels, activation):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(seq_len, 8), activation, nn.Linear(8, pred_len))

    def forward(self, x):
        return self.layers(x.mT).mT
"""
FILES = {
    "extended": "defaults: [dlinear, _self_]\nmodel: {name: mine, moving_average: 5}",
    "twice": "defaults: [extended, _self_]\nlr: 0.02",
    "nested": "model: {name: net, _target_: nested_net.Net, activation: {_target_: torch.nn.ELU, alpha: 2}}",
    "old_path": "model: {name: old, _target_: tefn.models.dlinear.DLinear}",
}


@pytest.mark.parametrize("name", FILES)
def test_both_ways_train_the_same_model_from_a_file(name, tefn, tmp_path, monkeypatch):
    Path("mine/model").mkdir(parents=True)
    for stem, text in FILES.items():
        Path(f"mine/model/{stem}.yaml").write_text(f"# @package _global_\n{text}")
    Path("nested_net.py").write_text(NESTED)
    monkeypatch.syspath_prepend(tmp_path)
    daily(200).to_csv("sales.csv", index=False)
    data = ("dataset=file", "dataset.path=sales.csv", "pred_len=7", "trainer.max_epochs=1", "logger=none")
    tefn("train", "--config-dir", "mine", f"model={name}", *data).ok()
    model = Forecaster(model=f"mine/model/{name}.yaml", pred_len=7, max_epochs=1).fit("sales.csv")
    (run,) = finished()
    assert model.metrics["test/mse"] == metrics(run)["test/mse"]
    assert Forecaster.load(run).predict().equals(model.predict())
    tefn("report").ok()


def test_a_file_may_be_anywhere_and_share_a_shipped_name():
    Path("dlinear.yaml").write_text("defaults: [rlinear, _self_]\nmodel: {name: mine}")
    config = compose({"model": "dlinear.yaml"})
    assert (config["model"]["name"], config["lr"]) == ("mine", 0.005)


@pytest.mark.parametrize("text", ["defaults: [absent]\nmodel: {}", "model: [unclosed", "model: {a: '${b}'}"])
def test_a_broken_file_is_a_clear_error(text):
    Path("bad.yaml").write_text(text)
    with pytest.raises(TefnError, match="Cannot read the options"):
        compose({"model": "bad.yaml"})


@pytest.mark.parametrize("model", ["tefn", "patchtst"])
def test_hydras_private_loader_composes_what_its_public_one_does(model):
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        expected = hydra.compose("train", [f"model={model}", "dataset=etth1"])
    assert compose({"model": model, "dataset": "etth1"}) == OmegaConf.to_container(expected, resolve=True)


def test_a_callers_own_hydra_is_left_alone(tmp_path):
    Path("theirs.yaml").write_text("a: 1")
    Path("mine.yaml").write_text("defaults: [dlinear]\nmodel: {}")
    compose({"model": "mine.yaml"})
    assert not GlobalHydra.instance().is_initialized()
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert compose({"model": "mine.yaml"})["model"]["name"] == "dlinear"
        assert hydra.compose("theirs") == {"a": 1}


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_is_the_moved_module(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)


@pytest.mark.parametrize(
    ("model", "released"),
    [
        ("tefn", "198c1b4889"),
        ("tefn_plus", "3109f187c9"),
        ("dlinear", "c4a6a0996f"),
        ("seasonal_naive", "27dbb1c265"),
    ],
)
def test_job_ids_are_those_of_the_first_release(model, released):
    options = {"model__mixup": 1} if model == "tefn_plus" else {}  # which was its default
    assert job_id(checked(make_settings(model=model, **options)), "data") == released
