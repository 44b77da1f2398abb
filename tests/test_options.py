"""Every option acts, is refused, or gets a note that it has no effect. None is silently ignored."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view

from tefn import Forecaster, TefnError
from tefn.__main__ import COMMANDS
from tefn.cli.overrides import option_names
from tefn.datasets.benchmarks import generate
from tefn.datasets.catalogue import BENCHMARKS
from tefn.training import adam
from tests.helpers import QUICK, daily, finished, metrics

# For each option, a value that changes the job wherever the option is in use.
VALUES = {
    "seq_len": 9,
    "pred_len": 5,
    "size": "small",
    "lr": 0.2,
    "sample_space": 4,
    "batch_size": 7,
    "loss": "spectral",
    "loss_options": "{delta:0.1}",
    "optimizer": "sgd",
    "optimizer._target_": "torch.optim.RMSprop",
    "optimizer.weight_decay": 0.5,
    "optimizer.momentum": 0.5,
    "schedule": "one_cycle",
    "schedule_options": "{gamma:0.5}",
    "steps_per_epoch": 3,
    "patience": 1,
    "noise": 0.5,
    "seed": 1,
    "refit": "true",
    "measure_cost": "true",
    "resume": "true",
    "force": "true",
    "workers": 2,
    "runs_dir": "elsewhere",
    "data_dir": "elsewhere",
    "callbacks": "{bar:{_target_:lightning.pytorch.callbacks.ModelSummary}}",
    "solver": "adam",
    "solver.ridge": 50,
    "solver.iterations": 3,
    "logger": "csv",
    "logger.project": "other",
    "logger.entity": "other",
    "trainer.accelerator": "cpu" if torch.cuda.is_available() else "cuda",
    "trainer.devices": 0,
    "trainer.num_nodes": 0,
    "trainer.strategy": "fsdp",
    "trainer.precision": "bf16-mixed",
    "trainer.max_epochs": 3,
    "trainer.max_steps": 1,
    "trainer.max_time": "'00:01:00:00'",
    "trainer.limit_train_batches": 1,
    "trainer.gradient_clip_val": 0.001,
    "trainer.accumulate_grad_batches": 2,
    "trainer.deterministic": "true",
    "trainer.enable_progress_bar": "true",
    "dataset.path": "../other.csv",
    "dataset.time_column": "missing",
    "dataset.id_column": "missing",
    "dataset.targets": "[south]",
    "dataset.columns": "[south]",
    "dataset.day_first": "false",
    "dataset.split": "[0.5,0.25,0.25]",
    "dataset.train_share": 0.5,
    "dataset.decimal": "comma",
    "dataset.encoding": "utf-16",
    "dataset.sheet": "Sales",
    "dataset.table": "sales",
    "dataset.exclude": "[2022-03-20/2022-03-29]",
    "dataset.timezone": "Asia/Tokyo",
    "dataset.frequency": "2D",
    "dataset.aggregate": "last",
    "dataset.fill": "zero",
    "dataset.missing": "[50]",
    "dataset.known": "[south]",
    "dataset.holidays": "Atlantis",
    "input": "../other.csv",
    "output": "other.tsv",
    "predictions": "test.npz",
    "future": "../other.csv",
    "levels": "[50]",
    "quantiles": "[0.3]",
    "point": "mean",
    "time_limit": 0.001,
    "dataset.past": "[south]",
    "dataset.static": "[south]",
    "nonnegative": "true",
    "bounds": "[null,0.5]",
    "totals.by": "[]",
    "totals.over": "all",
    "cluster": "local",
    "windows": 2,
    "models": "[naive]",
    "checkpoint": "missing",
    "column": "north",
}
# These choose what is run, or have tests of their own: config/test_trust.py and runs/test_wandb_online.py.
ELSEWHERE = {"dataset", "model", "totals", "trainer", "experiment", "trust", "project", "entity"}

SMALL = ("pred_len=4", "logger=none")
STEPS = ("seq_len=8", "trainer.max_epochs=2", "steps_per_epoch=2")
FILE = ("dataset=file", "dataset.path=../sales.csv")
INPUT = ("input=../sales.csv", *SMALL)
JOBS = {
    "adam": ("train", *SMALL, *STEPS),
    "direct": ("train", *SMALL, "seq_len=8", "solver=direct", *FILE),
    "naive": ("train", *SMALL, "seq_len=8", "model=naive"),
    "auto": ("forecast", *INPUT),
    "backtest": ("backtest", *INPUT, "windows=1", "models=[seasonal_naive]"),
    "predict": ("predict", "checkpoint=../model.ckpt"),
    "evaluate": ("evaluate", "checkpoint=../model.ckpt", "output=scores.json"),
    "explain": ("explain", "checkpoint=../model.ckpt"),
}
# These ask for what the job gives anyway: a symmetric distribution's mean is its median.
ALREADY_SO = {("adam", "solver"), ("backtest", "point"), ("predict", "point")}


def options_of(command):
    names = option_names(command)
    return [name for name in names if not name.startswith("model.") and not name.endswith(".name")]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_has_a_value_to_be_tried_with(command):
    assert set(options_of(command)) - ELSEWHERE - set(VALUES) == set()


def write_tables():
    """The table has a gap, a repeated day, a value below zero, and dates and numbers that read two ways."""
    for name, seed in (("sales", 0), ("other", 1)):
        frame = pd.DataFrame(generate(90, 2, seed), columns=["north", "south"])
        frame["north"] -= frame.north.mean()
        frame.loc[85, "south"] = 50
        frame.insert(0, "date", daily(90).date.dt.strftime("%d/%m/%Y"))
        frame = pd.concat([frame.drop(index=80), frame[84:85].assign(north=9)])
        frame.to_csv(f"{name}.csv", index=False)
    Forecaster(pred_len=4, seq_len=8).fit("sales.csv").save("model.ckpt")


def results():
    """All that a command left in the folder, but for what only repeats its options or tells the time."""
    left = set()
    for path in filter(Path.is_file, Path().rglob("*")):
        content = b"" if path.suffix in (".yaml", ".html", ".png") else path.read_bytes()
        if path.name == "metrics.json":
            content = repr([item for item in json.loads(content).items() if "time/" not in item[0]]).encode()
        if path.suffix == ".ckpt":
            saved = torch.load(path)
            content = repr(saved.get("state_dict")).encode()
        left.add((path.parts[0], path.name, hashlib.sha256(content).hexdigest()))
    return left


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_no_option_is_silently_ignored_and_no_note_is_untrue(job, tefn, tmp_path, monkeypatch):
    write_tables()
    trainers = []
    make_trainer = adam.make_trainer

    def watched(options, callbacks, *more):
        rules = [(type(item), getattr(item, "patience", None)) for item in callbacks]
        trainer = make_trainer(options, callbacks, *more)
        fit = trainer.fit
        trainer.fit = lambda *given, **named: (
            trainers.append((options | {"default_root_dir": None}, rules, named.get("ckpt_path"))),
            fit(*given, **named),
        )
        return trainer

    monkeypatch.setattr(adam, "make_trainer", watched)
    command, *usual = JOBS[job]

    def run(option=None):
        folder = tmp_path / str(option)
        folder.mkdir()
        os.chdir(folder)
        trainers.clear()
        kept = [item for item in usual if item.partition("=")[0] != option]
        chooses_group = option in ("solver", "logger", "optimizer")
        added = [f"{'' if chooses_group else '++'}{option}={VALUES[option]}"] if option else []
        outcome = tefn(command, *kept, *added)
        return outcome, (results(), repr(trainers), "to resume" in outcome.out)

    outcome, plain = run()
    assert "no effect" not in outcome.ok().err
    ignored, untrue = [], []
    for option in set(options_of(command)) - ELSEWHERE:
        outcome, changed = run(option)
        if outcome.code:
            outcome.refuses()
        elif f"{option} has no effect" in outcome.err:
            untrue += [option] * (changed != plain)
        elif changed == plain and (job, option) not in ALREADY_SO:
            ignored.append(option)
    assert (ignored, untrue) == ([], [])


def test_a_sweep_may_pass_a_rate_to_a_model_that_learns_nothing(tefn):
    outcome = tefn("train", "-m", "model=naive,dlinear", "lr=0.01", "pred_len=12", "logger=none", *STEPS).ok()
    assert "2 ran" in outcome.out and outcome.err.count("no effect") == 1
    assert "lr, trainer.max_epochs, steps_per_epoch have no effect: model=naive learns nothing" in outcome.err


def test_python_gets_the_same_notes(caplog):
    Forecaster(pred_len=7, model="auto", lr=0.1, split=[0.6, 0.2, 0.2], seed=1)
    assert "lr has no effect" in caplog.text and "dataset.split has no effect" in caplog.text
    assert "seed" not in caplog.text
    with pytest.raises(TefnError, match=r"fit\(path\)"):
        Forecaster(dataset={"path": "sales.csv"})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("train", "+dataset.split=[0.5,0.25,0.25]"), "dataset=file"),
        (("train", "dataset.columns=[north]", "dataset.targets=[south]"), "'south'"),
        (("train", "+revisions=[plus]"), "Unknown option 'revisions'"),
        (("forecast", "input=sales.csv", "+windows=2"), "Unknown option 'windows'"),
        (("backtest", "input=sales.csv", "models=[dlinear]", "lr=0.1"), "lr is for model=auto"),
        (("evaluate", "checkpoint=run", "+trainer.devices=2"), "Unknown option 'trainer.devices'"),
        (("report", "+outptu=a.html"), "Did you mean 'output'"),
    ],
)
def test_an_option_that_would_mislead_is_refused(tefn, arguments, words):
    daily(60).to_csv("sales.csv", index=False)
    tefn(*arguments).refuses(words)


@pytest.mark.parametrize("option", ["dataset.targets=[OT]", "+dataset.targets=[OT]", "dataset.columns=[OT]"])
def test_one_target_of_a_benchmark_is_scored_as_numpy_scores_it(tefn, benchmark_file, option):
    oil = pd.read_csv(benchmark_file("etth1")).OT.to_numpy()
    train, val, test = BENCHMARKS["etth1"].split
    windows = sliding_window_view((oil[val - 1 : test] - oil[:train].mean()) / oil[:train].std(), 97)
    error = windows[:, 1:] - windows[:, :1]
    assert "paper" not in tefn("train", "dataset=etth1", "model=naive", "logger=none", option).ok().out
    scores = metrics(finished()[0])
    assert scores["test/mse"] == pytest.approx(np.mean(error**2), rel=1e-5)
    assert scores["test/mae"] == pytest.approx(np.mean(abs(error)), rel=1e-5)
    assert scores["test/windows"] == len(error)


@pytest.mark.parametrize("model", ["solver=adam", "solver=direct", "model=tefn_plus", "model=itransformer"])
def test_a_model_trains_on_one_target_and_forecasts_and_scores_it_again(tefn, model):
    tefn("train", *QUICK, model, "steps_per_epoch=20", "size=small", "dataset.targets=[east]").ok()
    (run,) = finished()
    assert list(Forecaster.load(run).predict(levels=None)) == ["date", "east"]
    tefn("evaluate", f"checkpoint={run}", "output=again.json").ok()
    assert json.loads(Path("again.json").read_text())["test/mse"] == pytest.approx(metrics(run)["test/mse"])


@pytest.mark.parametrize("model", ["auto", "tefn"])
def test_columns_of_a_file_that_are_not_listed_are_never_read(model):
    frame = daily(90).assign(stock=daily(90, 1).sales, note=["1"] * 89 + ["n/a, see above"])
    fitted = Forecaster(pred_len=3, model=model, columns=["sales"]).fit(frame)
    expected = Forecaster(pred_len=3, model=model).fit(frame[["date", "sales"]]).predict()
    pd.testing.assert_frame_equal(fitted.predict(), expected)
    pd.testing.assert_frame_equal(fitted.predict(frame.drop(columns="note")), expected)
