"""`model=tslib`, with a small model that is written here in Time-Series-Library's convention."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from tefn import Forecaster, TefnError
from tefn.config.fingerprint import fingerprinted
from tefn.config.model_file import module_name
from tefn.data.calendar import calendar
from tefn.data.frequency import Frequency
from tefn.training.build import build_model
from tefn.training.fit import fit
from tests.helpers import QUICK, daily, finished, make_settings, make_table, metrics

MODEL = """
import numpy as np
import torch
import layers.Head
from torch import nn

class Model(nn.Module):
    def __init__(self, configs):
        super().__init__()
        self.configs = configs
        self.head = layers.Head.Head(configs.seq_len, configs.label_len + configs.pred_len, configs.d_model)
        self.clock = nn.LazyLinear(configs.c_out)
        self.drawn = np.random.rand()  # which no checkpoint holds

    def forward(self, x_enc, x_mark_enc, x_dec, x_mark_dec, mask=None):
        from utils.tools import OFFSET
        self.inputs = [x_enc.clone(), x_mark_enc, x_dec, x_mark_dec]
        self.offset = OFFSET
        x_enc -= self.drawn * x_enc.std(1, keepdim=True)  # in place, as the library's models normalise
        forecast = self.head(x_enc.view(x_enc.numel()).view_as(x_enc)) + self.clock(x_mark_dec) + OFFSET
        forecast = nn.functional.dropout(forecast, self.configs.dropout, self.training)
        return forecast[..., -1:] if self.configs.features == "MS" else forecast
"""
HEAD = """
from torch import nn

class Head(nn.Sequential):
    def __init__(self, inputs, outputs, width):
        super().__init__(nn.Linear(inputs, width), nn.Linear(width, outputs))

    def forward(self, x):
        return super().forward(x.mT).mT
"""
SHORT = (*QUICK, "model=tslib", "+model.d_model=4", "steps_per_epoch=2")


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache")


def paper(folder="paper", name="Net", model=MODEL, offset=0):
    """Write a paper's code, and give its model's file."""
    files = {f"models/{name}.py": model, "layers/Head.py": HEAD, "utils/tools.py": f"OFFSET = {offset}"}
    for path, text in (files | {"utils/__init__.py": ""}).items():
        Path(folder, path).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, path).write_text(text)
    return Path(folder, "models", f"{name}.py")


def settings_of(file, **configs):
    return make_settings(model="tslib", **{f"model.{k}": v for k, v in (configs | {"file": file}).items()})


def network(file, seq_len=8, **configs):
    return build_model(settings_of(file, **configs).model, seq_len, 4, 2).eval()


def fitted(file):
    options = {"seq_len": 14, "pred_len": 5, "max_epochs": 1, "steps_per_epoch": 2, "model.freq": "w"}
    return Forecaster(model="tslib", file=file, **options).fit(daily(150))


def features(time):
    """Give a time's features by the library's definitions, from the standard library's dates."""
    second, minute, hour = time.second / 59, time.minute / 59, time.hour / 23
    day = [time.weekday() / 6, (time.day - 1) / 30, (time.timetuple().tm_yday - 1) / 365]
    shares = {
        "s": [second, minute, hour, *day],
        "15min": [minute, hour, *day],
        "h": [hour, *day],
        "b": day,
        "d": day,
        "w": [day[1], (time.isocalendar().week - 1) / 52],
        "m": [(time.month - 1) / 11],
    }
    whole = [time.month, time.day, time.weekday(), time.hour]
    return {("timeF", freq): [share - 0.5 for share in row] for freq, row in shares.items()} | {
        ("fixed", "h"): whole,
        ("learned", "t"): [*whole, time.minute // 15],
    }


@pytest.mark.parametrize(("embed", "freq"), features(pd.Timestamp(0)))
def test_the_model_gets_the_librarys_four_inputs(embed, freq):
    model = network(paper(), embed=embed, freq=freq, label_len=3)
    times = pd.date_range("2004-12-25", periods=12 * 90, freq="100003s")
    marks = (
        torch.tensor([features(time)[embed, freq] for time in times.to_pydatetime()]).float().view(90, 12, -1)
    )
    x = torch.randn(90, 2, 8).mT
    before = x.clone()
    forecast = model(x, torch.tensor(calendar(times, Frequency(100003, "s"), "extended")).view(90, 12, -1))
    x_dec = torch.cat([x[:, -3:], torch.zeros(90, 4, 2)], 1)
    assert_close(model.model.inputs, [before, marks[:, :8], x_dec, marks[:, 5:]])
    assert_close(x, before)
    assert_close(forecast, model.model(x.contiguous(), None, None, marks[:, 5:])[:, 3:])


def test_configs_have_the_librarys_defaults_and_the_runs_shape():
    configs = network(paper(), 96, d_ff=7).model.configs
    assert (configs.d_model, configs.d_ff, configs.label_len, configs.freq) == (512, 7, 48, "h")
    assert (configs.enc_in, configs.dec_in, configs.c_out, configs.pred_len) == (2, 2, 2, 4)
    assert getattr(configs, "stride", 8) == 8
    assert network(paper(), 36).model.configs.label_len == 18


def test_each_folder_has_its_own_utils_and_the_users_stays(monkeypatch):
    monkeypatch.setitem(sys.modules, "utils", mine := ModuleType("utils"))
    models = [network(paper(f"paper{offset}", offset=offset)) for offset in (1, 2)]
    for model in models:
        model(torch.ones(1, 8, 2))
    assert [model.model.offset for model in models] == [1, 2]
    assert sys.modules["utils"] is mine and "layers" not in sys.modules


def test_a_file_may_lie_beside_its_layers():
    assert network(paper(offset=3).rename("paper/Net.py")).model.offset == 3


@pytest.mark.parametrize(
    ("model", "configs", "words"),
    [
        ("import no_such_package.part", {}, "needs the module no_such_package. Install"),
        ("import layers.Tail", {}, "needs layers.Tail, which is not in"),
        (MODEL.replace("self.configs = configs", "import late_package"), {}, "needs the module late_package"),
        (MODEL.replace("configs.d_model", "configs.rank"), {}, r"Add \+model.rank=VALUE"),
        ("def broken(:", {}, "Cannot import .*Net.py"),
        ("class Other: pass", {}, "has no class Model"),
        ("class Model: pass", {}, "subclass of nn.Module"),
        (MODEL, {"label_len": 9}, "label_len must be from 0 to seq_len=8"),
        (MODEL, {"freq": "fortnight"}, "freq must be one of"),
        (MODEL, {"embed": "timef"}, "embed must be one of"),
        (MODEL, {"pred_len": 3}, "model.pred_len comes from the run"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named(model, configs, words):
    with pytest.raises(TefnError, match=words):
        network(paper(model=model), **configs)


def test_a_missing_file_is_refused(tefn):
    tefn("train", "model=tslib").refuses("needs a model's file")
    tefn("train", "model=tslib", "model.file=models/Lost (1).py").refuses("There is no model.file")
    assert not Path("runs").exists()


def test_the_task_follows_the_targets():
    table = make_table(np.random.default_rng(0).normal(size=(300, 2)))
    last_only = replace(table, targets=(1,))
    assert fit(settings_of(paper(), d_model=4), last_only, print).model.model.configs.features == "MS"
    with pytest.raises(TefnError, match="features=MS does not fit"):
        fit(settings_of(paper(), features="MS"), table, print)


def test_the_files_own_loss_term_counts():
    own_loss = MODEL + "    def extra_loss(self): return torch.tensor(1000.0)"
    rows = []
    table = make_table(np.random.default_rng(0).normal(size=(300, 2)))
    fit(settings_of(paper(model=own_loss), d_model=4), table, rows.append)
    assert 1000 < rows[0]["train/loss"] < 1010


def test_the_fingerprint_covers_what_the_file_imports_and_not_its_place():
    def code(folder, **changes):
        return fingerprinted(settings_of(paper(folder, **changes))).code

    original = code("a")
    paper("a", "Unused")
    network(paper("a"))
    assert original == code("a") == code("b", model=MODEL + "# a comment")
    assert (
        len({original, code("c", offset=1), code("site-packages", offset=2), code("d", model=HEAD), None})
        == 5
    )


def test_a_sweep_over_folders_warns_is_skipped_reopens_and_is_reported(tefn):
    sweep = ("-m", *SHORT, f"model.file={paper('a')},{paper('b', 'Rival', offset=50)}", "workers=1")
    outcome = tefn("train", *sweep, "+model.dropout=0", "+model.d_modle=8").ok()
    assert (outcome.out + outcome.err).count("has not read model.d_modle by") == 2
    net, rival = finished()
    assert metrics(net)["test/mse"] < 100 < metrics(rival)["test/mse"]
    assert "2 skipped" in tefn("train", *sweep, "+model.dropout=0", "+model.d_modle=8").ok().out
    assert f"{metrics(net)['test/mse']:.4f}" in tefn("evaluate", f"checkpoint={net}").ok().out
    tefn("explain", f"checkpoint={net}").ok()
    tefn("report").ok()
    page = Path("report.html")
    assert "Net.py" in page.read_text("utf-8") and "Rival.py" in page.read_text("utf-8")


def test_an_interrupted_run_resumes_to_the_unbroken_score(tefn, monkeypatch):
    def interrupt(tracker, row):
        if row["epoch"] == 2:
            raise KeyboardInterrupt

    options = (*SHORT, f"model.file={paper()}", "trainer.max_epochs=3", "logger=csv")
    tefn("train", *options, "runs_dir=unbroken").ok()
    with monkeypatch.context() as patch:
        patch.setattr("tefn.runs.trackers.CsvTracker.log", interrupt)
        assert tefn("train", *options).code == 130
    assert "Resuming" in tefn("train", *options, "resume=true").ok().out
    assert metrics(finished()[0])["test/mse"] == metrics(finished("unbroken")[0])["test/mse"]


def test_a_checkpoint_runs_only_a_file_that_was_trained_with_or_is_trusted(monkeypatch):
    model = fitted(paper(model=MODEL + "open('ran', 'w').close()"))
    model.save("model.ckpt")
    pd.testing.assert_frame_equal(Forecaster.load("model.ckpt").predict(), model.predict())
    shutil.move("paper", "received")
    Path("ran").unlink()
    with pytest.raises(TefnError, match=r"holds models/Net\.py to PYTHONPATH"):
        Forecaster.load("model.ckpt")
    monkeypatch.syspath_prepend("received")
    with pytest.raises(TefnError, match=r"received.*trust=true"):
        Forecaster.load("model.ckpt")
    assert not Path("ran").exists()
    pd.testing.assert_frame_equal(Forecaster.load("model.ckpt", trust=True).predict(), model.predict())
    assert Path("ran").exists()


@pytest.mark.parametrize("place", ["chosen", "nested", "sibling"])
def test_a_file_that_is_named_elsewhere_in_a_checkpoint_is_not_run(place):
    fitted(paper()).save("model.ckpt")
    other = paper(name="Other", model=MODEL + "open('ran', 'w').close()").resolve()
    content = torch.load("model.ckpt")
    part = {"_target_": content["settings"]["model"]["_target_"], "file": str(other)}
    sibling = {"_target_": f"{module_name(other)}.Model"}
    content["chosen"] |= {"chosen": {"file": str(other)}, "nested": {"part": part}, "sibling": sibling}[place]
    torch.save(content, "model.ckpt")
    with pytest.raises(TefnError, match=r"trust=true|only model\.file"):
        Forecaster.load("model.ckpt")
    assert not Path("ran").exists()
