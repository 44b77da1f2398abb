import io
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from omegaconf import OmegaConf

from tefn import train
from tefn.__main__ import COMMANDS
from tests.helpers import QUICK, daily, finish, finished, metrics, start, wait_until, write_benchmark


def test_a_run_leaves_the_documented_files(tefn):
    outcome = tefn("train", *QUICK).ok()
    (folder,) = finished()
    assert [path.name for path in Path().iterdir()] == ["runs"]
    assert str(folder) in outcome.out and "=" not in folder.name and "device  cpu" in outcome.out
    keys = (
        "val/mse val/mae test/mse test/mae test/windows time/fit_s time/step_ms model/parameters model/bytes"
    )
    assert all(metrics(folder)[key] > 0 for key in keys.split())
    config = OmegaConf.load(folder / "config.yaml")
    assert (config.pred_len, config.model.sample_space, len(config.data.checksum)) == (12, 2, 64)
    assert config.versions.torch == torch.__version__
    assert torch.load(folder / "model.ckpt", weights_only=True)["format_version"] == config.format_version
    assert (folder / "forecast.png").read_bytes().startswith(b"\x89PNG")


def test_a_repeated_run_gets_a_folder_of_its_own(tefn):
    for _ in range(2):
        tefn("train", *QUICK, "seed=0").ok()
    first, second = finished()
    assert metrics(first)["test/mse"] == metrics(second)["test/mse"]


def test_a_copied_checkpoint_gives_the_runs_scores(tefn):
    tefn("train", *QUICK).ok()
    (folder,) = finished()
    expected = metrics(folder)
    copy = shutil.copy(folder / "model.ckpt", "modèle (1), ${x}'s.ckpt")
    shutil.rmtree("runs")
    outcome = tefn("evaluate", f"checkpoint={copy}", "output=scores.json").ok()
    scores = json.loads(Path("scores.json").read_text())
    assert {"val/mse", "test/mse", "test/mae"} <= set(scores)
    assert scores == {key: expected[key] for key in scores}
    assert f"{expected['test/mse']:.4f}" in outcome.out
    tefn("evaluate", f"checkpoint={copy}", f"output={copy}").refuses("is an input")


@pytest.mark.parametrize(
    ("name", "horizon", "windows", "target"),
    [("etth1", 96, 2785, 0.389), pytest.param("ettm1", 336, 11185, 0.420, marks=pytest.mark.slow)],
)
def test_the_defaults_reproduce_the_paper(tefn, benchmark_file, name, horizon, windows, target):
    benchmark_file(name)
    outcome = tefn("train", f"dataset={name}", f"pred_len={horizon}", "logger=none").ok()
    (folder,) = finished()
    assert metrics(folder)["test/windows"] == windows
    assert metrics(folder)["test/mse"] <= target
    assert "paper" in outcome.out


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("dataset=etth3", ["data set 'etth3'", "etth1"]),
        ("pred_length=3", ["'pred_length'", "'pred_len'"]),
        ("+colour=red", ["Unknown option 'colour'"]),
        ("+model.depth=3", ["'model.depth'"]),
        ("+trainer.epochs=3", ["'trainer.epochs'"]),
        ("trainer.precision=7", ["Precision"]),
        ("pred_len=0", ["pred_len", "at least 1"]),
        ("pred_len=5000", ["pred_len=876 or less"]),
        ("sample_space=40", ["sample_space", "0 to 16"]),
        ("lr=fast", ["lr must be a number"]),
        ("lr=0.1,0.2", ["--multirun"]),
        ("pred_len", ["option=value"]),
        ("dataset=etth1", ["no connection", "data/ETT-small/ETTh1.csv"]),
        ("model.membership=round", ["gaussian"]),
        ("solver=direct model.fusion=dempster", ["only linear TEFN", "solver=adam"]),
        ("solver=direct noise=1", ["noise", "solver=adam"]),
        ("+trainer.barebones=true", ["barebones"]),
        ("trainer.callbacks=x", ["+callbacks.NAME._target_"]),
        ("+trainer.callbacks=[x]", ["+callbacks.NAME._target_"]),
        ("+callbacks.x._target_=torch.nn.ReLU", ["subclass of Callback"]),
        ("+callbacks.x._target_=lightning.pytorch.callbacks.EarlyStopping", ["callbacks.x", "monitor"]),
        ("solver=direct +callbacks.x._target_=lightning.Callback", ["callbacks", "solver=adam"]),
        ("solver=direct resume=true", ["resume", "solver=adam"]),
        ("lr=1e30", ["diverged", "lower lr"]),
        ("lr=1000", ["diverged", "lower lr"]),
    ],
)
def test_bad_input_gets_a_short_message_and_leaves_no_run(tefn, option, words):
    tefn("train", *QUICK, *option.split()).refuses(*words)
    assert not list(Path().glob("runs/*"))


@pytest.mark.skipif(torch.cuda.is_available() or torch.backends.mps.is_available(), reason="has a GPU")
def test_asking_for_an_absent_gpu_names_the_cpu(tefn):
    tefn("train", "trainer.accelerator=gpu").refuses("GPU", "trainer.accelerator=cpu")


def test_a_short_or_broken_benchmark_file_is_named(tefn):
    path = write_benchmark("etth1", 500)
    tefn("train", "dataset=etth1").refuses("ETTh1.csv has 500 rows", "14,400")
    path.write_text("<html>not found</html>")
    tefn("train", "dataset=etth1").refuses("ETTh1.csv", "Move the file")


def test_a_damaged_or_absent_checkpoint_is_named(tefn):
    Path("model.ckpt").write_bytes(b"PK not a checkpoint")
    tefn("evaluate", "checkpoint=model.ckpt").refuses("damaged", "train again")
    tefn("evaluate", "checkpoint=nowhere").refuses("no checkpoint at nowhere")
    tefn("evaluate").refuses("checkpoint=PATH")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_does_not_look_finished(stop):
    process = start("train", "logger=csv", "trainer.max_epochs=9999", "patience=9999")
    wait_until(lambda: list(Path().glob("runs/*/resume.ckpt")), process)
    process.send_signal(stop)
    outcome = finish(process)
    assert outcome.code == 130 and "Traceback" not in outcome.err
    assert {path.stem for path in Path().glob("runs/*/*")} == {"history", "resume"}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_short_has_examples_and_imports_no_torch(command):
    line = [sys.executable, "-X", "importtime", "-m", "tefn", command, "--help"]
    result = subprocess.run(line, capture_output=True, text=True, check=True)
    assert f"python -m tefn.{command}" in result.stdout and len(result.stdout.splitlines()) < 30
    assert "hydra" in result.stderr and "torch" not in result.stderr


def test_a_name_outside_the_consoles_code_page_is_printed_escaped(monkeypatch):
    daily(100).to_csv("продажи.csv", index=False)
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(
        sys, "argv", ["train", "dataset=file", "dataset.path=продажи.csv", "pred_len=7", "logger=none"]
    )
    train.main()
    assert rb"tefn on \u043f" in console.buffer.getvalue()


def test_an_error_that_ctrl_c_causes_in_a_clean_up_is_still_an_interruption(tefn, monkeypatch):
    def load(*_):
        try:
            raise KeyboardInterrupt
        finally:
            raise AttributeError("half built")

    monkeypatch.setattr("tefn.datasets.sources.load_named", load)
    outcome = tefn("train", *QUICK)
    assert (outcome.code, outcome.err.strip()) == (130, "Interrupted.")
