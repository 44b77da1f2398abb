import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from tefn.analysis.labels import labelled
from tefn.analysis.report import tables
from tefn.analysis.runs import load_runs, over_seeds
from tefn.analysis.summary import sweep_summary, sweep_table
from tefn.runs.folder import write_config, write_metrics
from tefn.training.fit import with_solver
from tests.helpers import QUICK, finished, make_settings, metrics


def record(val, test, checksum="a", code=None, **options):
    """A run folder with chosen scores."""
    folder = Path("runs", str(len(finished())))
    data = {"checksum": checksum, "official": False, "split": [1, 2, 3]}
    write_config(
        folder,
        replace(with_solver(make_settings(**options)), code=code),
        {"data": data, "run": {"device": "cpu"}},
    )
    write_metrics(folder, {"val/mse": val, "test/mse": test, "test/mae": test / 2, "time/fit_s": 1})
    os.utime(folder / "metrics.json", (0, int(folder.name)))
    return folder


def settings():
    return labelled(over_seeds(load_runs(finished())))


def test_the_setting_shown_is_the_best_on_validation_with_its_spread_over_seeds():
    record(0.5, 0.9, lr=0.01, seed=1)
    record(0.5, 0.7, lr=0.01, seed=2)
    record(0.6, 0.1, lr=0.05)
    record(0.9, 0.3, solver="direct")
    (table,) = tables.comparison(settings())
    assert table.text.iloc[0].tolist() == [
        "demo",
        12,
        "0.300 / 0.150 (1)",
        "0.800 ± 0.141 / 0.400 ± 0.071 (2)",
    ]


def test_unlike_protocols_are_never_averaged():
    record(0.5, 0.1, seed=1)
    record(0.5, 0.2, seed=2, seq_len=48)
    record(0.5, 0.3, seed=3, checksum="b")
    record(0.5, 0.4, seed=4, noise=1)
    record(0.6, 0.5, seed=5, trainer__max_epochs=1)
    short, long = tables.comparison(settings())
    assert set(settings().seeds) == {1}
    assert (sorted(short.numbers["test/mse"]), list(long.numbers["test/mse"])) == ([0.1, 0.3], [0.2])


def test_variances_and_associations_match_numpy():
    errors = [0.3, 0.5, 0.4, 0.9]
    for error, (lr, size) in zip(errors, [(0.01, 0), (0.01, 1), (0.1, 0), (0.1, 1)], strict=True):
        record(1, error, lr=lr, sample_space=size)
    grid = tables.grids(settings())
    assert tables.variances(grid).numbers["MSE variance"].item() == pytest.approx(np.var(errors, ddof=1))
    assert tables.associations(grid).loc["S", "MSE"] == pytest.approx(np.corrcoef([0, 1, 0, 1], errors)[0, 1])


def test_a_damaged_run_is_left_out_with_a_warning(caplog):
    record(0.5, 0.1)
    shutil.copytree("runs/0", "runs/1")
    Path("runs/1/config.yaml").write_text("{")
    assert len(load_runs(finished())) == 1
    assert "runs/1" in caplog.text


def test_the_report_stands_alone_and_exports_everything(tefn):
    tefn("train", *QUICK, "experiment=ablation", "dataset=demo").ok()
    tefn("train", *QUICK, "lr=0.05").ok()
    assert "4 finished jobs" in tefn("report").ok().out
    page = Path("report.html").read_text()
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    assert "experiment=robustness" in page and "experiment=ablation" not in page
    files = Path("report_files")
    stems = {kind: {path.stem for path in files.glob(f"*.{kind}")} for kind in ("csv", "tex", "png", "pdf")}
    released = {"comparison_L24", "comparison_paper", "variances", "ablation_tefn"}
    added = {"choices", "ablation_tefn_lr", "cost_demo_look_back_24_horizon_12_on_cpu"}
    assert stems["csv"] == stems["tex"] == released | added
    assert stems["png"] == stems["pdf"] and len(stems["png"]) == page.count("<img") == 4
    shown = pd.read_csv(files / "ablation_tefn.csv")["test/mse"]
    measured = [metrics(folder)["test/mse"] for folder in finished() if "lr0.01" in folder.name]
    assert sorted(shown) == pytest.approx(sorted(measured), rel=1e-5)


def test_a_baselines_departures_stand_under_its_scores(tefn):
    record(0.5, 0.4, model="dlinear")
    record(0.5, 0.3, model="fedformer", model__attention="flat", size="small")
    tefn("report").ok()
    (note,) = re.findall(r">(.*) differs from its authors(.*)<", Path("report.html").read_text())
    assert note[0] == "fedformer (small)" and "flat softmax" in note[1]


def test_an_empty_folder_gives_the_commands_that_would_fill_it(tefn):
    tefn("report").refuses("no folder runs")
    Path("runs").mkdir()
    tefn("report").ok()
    assert Path("report.html").read_text().count("python -m tefn.train experiment=") == 6


def test_each_variant_has_its_own_ablation_and_ranks_are_averaged_over_full_rows_only():
    for solver in ("adam", "direct"):
        record(0.5, 0.4, solver=solver, model__sources=["channel", "time"])
        record(0.5, 0.3, solver=solver, model__sources=["time"])
    record(0.5, 0.1, pred_len=24)
    found = tables.matched("ablation", "", settings(), "model_sources")
    assert [table.name for table in found] == ["ablation_tefn", "ablation_tefn_direct"]
    assert tables.comparison(settings())[0].text["tefn"].iloc[-1] == "3.0"


def rewrite(folder, **parts):
    """Change a recorded run's configuration, group by group."""
    config = yaml.safe_load((folder / "config.yaml").read_text())
    for name, part in parts.items():
        config[name] = config[name] | part if isinstance(part, dict) else part
    (folder / "config.yaml").write_text(yaml.safe_dump(config))


def mine(val, test, code="abc", model=None, **options):
    folder = record(val, test, code=code, model="naive", **options)
    rewrite(folder, model={"name": "mine", "_target_": "my.Model"} | (model or {}))


def test_an_option_of_a_users_model_gets_an_ablation_and_the_chosen_row_names_it(tefn):
    mine(0.5, 0.4, model={"centre": True})
    mine(0.6, 0.2, model={"centre": False})
    tefn("report").ok()
    ablation = Path("report_files/ablation_mine_centre.tex").read_text()
    assert (
        "model.centre=false & model.centre=true" in ablation and "0.200 / 0.100 & 0.400 / 0.200" in ablation
    )
    comparison = Path("report_files/comparison_L24.tex").read_text()
    assert "0.400 / 0.200" in comparison and "of 2 settings of model.centre" in comparison
    (choice,) = pd.read_csv("report_files/choices.csv")[["chosen", "chosen from"]].to_numpy().tolist()
    assert choice == ["model.centre=true", "model.centre=false,true"]
    best = sweep_summary(load_runs(finished())).partition("Best by validation MSE:")[2].split()
    assert "model_centre" in best and "True" in best and best[-1] == "2"


@pytest.mark.parametrize(
    ("option", "values"),
    [
        ("loss", ["mse", "spectral"]),  # its default is left out of a job's id
        ("steps_per_epoch", [5, None]),
        ("batch_size", [8, 16]),
        ("seq_len", [48, 192]),
        ("solver", ["adam", "direct"]),
        ("model.fusion", ["dempster", "expectation"]),
        ("model._target_", ["my.A", "my.B"]),
        ("trainer.max_epochs", [1, 3]),
    ],
)
def test_every_kind_of_option_shows_in_the_ablations_and_the_sweeps_table(option, values):
    for error, value in zip([0.2, 0.4], values, strict=True):
        if option == "model._target_":
            mine(error, error, model={"_target_": value})
        else:
            record(error, error, **{option: value})
    (table,) = tables.ablations(settings())
    headers = [f"{option}={'null' if value is None else value}" for value in values]
    assert list(table.text)[-2:] == headers
    assert table.text[headers].iloc[0].tolist() == ["0.200 / 0.100", "0.400 / 0.200"]
    assert sweep_table(load_runs(finished()))[option.replace(".", "_")].nunique(dropna=False) == 2


def test_an_ablation_holds_the_other_options_at_their_best_on_validation_and_says_so():
    for lr, val, test in [(0.1, 0.5, 0.8), (0.2, 0.6, 0.1)]:
        mine(val, test, model={"centre": True}, lr=lr)
        mine(0.9, test + 0.1, model={"centre": False}, lr=lr)
    table = {table.name: table for table in tables.ablations(settings())}["ablation_mine_centre"]
    assert sorted(table.numbers["test/mse"]) == pytest.approx([0.8, 0.9])
    assert "at lr=0.1, chosen from 2 settings" in table.notes[0]


def test_options_that_only_changed_together_share_a_table():
    mine(0.5, 0.4, model={"centre": True}, lr=0.1)
    mine(0.6, 0.2, model={"centre": False}, lr=0.2)
    (table,) = tables.ablations(settings())
    shown = table.numbers[["model.centre", "lr", "test/mse"]].to_numpy().tolist()
    assert shown == [["true", "0.1", 0.4], ["false", "0.2", 0.2]]


def test_versions_of_a_users_code_are_neither_averaged_nor_chosen_between():
    mine(0.1, 0.1, code=None, seed=1)
    mine(0.2, 0.2, code="fff", seed=2)
    mine(0.3, 0.3, code="aaa", seed=3)
    record(0.4, 0.4)
    (table,) = tables.comparison(settings())
    assert dict(zip(table.numbers.label, table.numbers["test/mse"], strict=True)) == {
        "mine (version 1)": 0.1,
        "mine (version 2)": 0.2,
        "mine (version 3, newest)": 0.3,
        "tefn": 0.4,
    }
    assert "mine (version 3, newest) ran the code with the fingerprint aaa." in table.notes
    assert tables.ablations(settings()) == tables.choices(settings()) == []
    assert sweep_table(load_runs(finished())).best.all()


def test_a_file_that_was_read_in_two_ways_says_how():
    for fill in ("zero", "last"):
        record(0.5, 0.4, dataset="file", dataset__path="a.csv", dataset__fill=fill)
    (table,) = tables.comparison(settings())
    assert "a.csv #1 was read with dataset.fill=zero." in table.notes
    assert "a.csv #2 was read with dataset.fill=last." in table.notes


def test_each_choice_of_a_benchmarks_columns_is_a_task_with_its_own_name_and_table():
    tasks = [{}, {"targets": ["OT"]}, {"columns": ["OT"]}, {"targets": ["OT"], "columns": ["a", "OT"]}]
    for error, task in enumerate(tasks):
        folder = record(error, error, dataset="etth1")
        revisions = ["benchmark_targets"] if "targets" in task else None
        rewrite(folder, dataset=task, data={"official": True}, revisions=revisions)
    # Before targets acted on benchmarks, a run that named them scored all channels.
    rewrite(record(0, 1, dataset="etth1", seed=2), dataset={"targets": ["OT"]}, data={"official": True})
    shown = {
        table.name: table.numbers[["data set", "test/mse"]].to_numpy().tolist()
        for table in tables.comparison(settings())
    }
    assert shown == {
        "comparison_L24": [["ETTh1", 0.5]],
        "comparison_L24_ot_from_all": [["ETTh1 (OT from all)", 1]],
        "comparison_L24_ot_only": [["ETTh1 (OT only)", 2]],
        "comparison_L24_ot_from_a_ot": [["ETTh1 (OT from a+OT)", 3]],
    }
    assert sweep_table(load_runs(finished())).best.all()
