"""The benchmarks' layouts, splits and defaults. Solar-Energy's and PEMS's files are generated."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tefn import TefnError
from tefn.config.compose import compose
from tefn.datasets.benchmarks import load_named
from tefn.datasets.catalogue import BENCHMARKS


def place(name):
    path = Path("data") / BENCHMARKS[name].path
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def write_undated(name, rows, channels):
    """Write counts in a benchmark's layout, and return those that are to be forecast."""
    counts = np.random.default_rng(0).integers(0, 200, (rows, channels, 3), np.uint8)
    if name == "solar":
        np.savetxt(place(name), counts[..., 0], "%d", ",")
    else:
        np.savez(place(name), data=counts)
    return counts[..., 0].astype(float)


def naive_mse(values, train_end, test_start, pred_len):
    scaled = values / values[:train_end].std(0)
    origins = range(test_start, len(values) - pred_len + 1)
    return np.mean([(scaled[origin : origin + pred_len] - scaled[origin - 1]) ** 2 for origin in origins])


def naive_run(tefn, *options):
    tefn("train", "model=naive", "logger=none", *options).ok()
    return json.loads(next(Path("runs").glob("*/metrics.json")).read_text())


@pytest.mark.parametrize("name", BENCHMARKS)
def test_a_bare_benchmark_has_its_look_back_and_first_horizon_and_options_win(name):
    bare = compose({"dataset": name})
    assert bare["dataset"] == compose({})["dataset"] | {"name": name}
    assert bare["seq_len"] == (36 if name == "ili" else 96)
    assert bare["pred_len"] == BENCHMARKS[name].horizons[0]
    chosen = compose({"dataset": name, "seq_len": 104, "pred_len": 7})
    assert (chosen["seq_len"], chosen["pred_len"]) == (104, 7)


@pytest.mark.parametrize(
    ("name", "split", "last_time"),
    [
        ("solar", (36_792, 42_048, 52_560), "2006-12-31 23:50"),
        ("pems03", (15_724, 20_967, 26_208), "2018-11-30 23:55"),
        ("pems04", (10_195, 13_594, 16_992), "2018-02-28 23:55"),
        ("pems07", (16_934, 22_580, 28_224), "2017-08-06 23:55"),
        ("pems08", (10_713, 14_285, 17_856), "2016-08-31 23:55"),
    ],
)
def test_a_file_without_dates_gets_its_times_and_split(name, split, last_time):
    values = write_undated(name, BENCHMARKS[name].rows, 4)
    table = load_named(name, "data").dense()
    np.testing.assert_array_equal(table.values, values)
    assert table.columns == ("0", "1", "2", "3")
    assert table.split == split
    assert table.times[-1] == pd.Timestamp(last_time)


@pytest.mark.parametrize(("name", "train_end", "pred_len"), [("solar", 700, 96), ("pems08", 600, 12)])
def test_scores_on_a_file_without_dates_match_a_plain_loop(tefn, name, train_end, pred_len):
    values = write_undated(name, 1000, BENCHMARKS[name].channels)
    metrics = naive_run(tefn, f"dataset={name}", "data_dir=data")
    assert metrics["test/windows"] == 200 - pred_len + 1
    assert metrics["test/mse"] == pytest.approx(naive_mse(values, train_end, 800, pred_len), rel=1e-5)


def test_scores_on_ili_match_a_plain_loop(tefn, benchmark_file):
    path = benchmark_file("ili")
    values = pd.read_csv(path, index_col="date").to_numpy()
    metrics = naive_run(tefn, "dataset=ili", f"data_dir={path.parents[1]}")
    assert (metrics["val/windows"], metrics["test/windows"]) == (74, 170)
    assert metrics["test/mse"] == pytest.approx(naive_mse(values, 676, 773, 24), rel=1e-5)
    panel = load_named("ili", str(path.parents[1]))
    assert panel.provenance.official
    assert panel.dense().freq.words == "every week"


class LeavesAMark:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"data": np.full((9, 2, 1), LeavesAMark())}, "Object arrays"),
        ({"flow": np.ones((9, 2, 1))}, "data.npy"),
        ({"data": np.ones((9, 2))}, r"shape \(9, 2\)"),
        ({"data": np.ones((9, 2, 0))}, r"shape \(9, 2, 0\)"),
        ({"data": np.full((9, 2, 1), np.nan)}, "empty or infinite"),
    ],
)
def test_an_archive_with_other_content_is_refused(arrays, message):
    np.savez(place("pems04"), **arrays)
    with pytest.raises(TefnError, match=f"{message}.*Move the file away"):
        load_named("pems04", "data")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("name", ["pems04", "solar", "ili"])
@pytest.mark.parametrize("content", ["", "<html>Not found</html>\n", "1,2\n3\n"])
def test_a_file_in_another_layout_is_refused(name, content):
    place(name).write_text(content)
    with pytest.raises(TefnError, match="Move the file away"):
        load_named(name, "data")


def test_a_baselines_sizes_follow_the_benchmarks_own_horizons():
    models = [
        compose({"dataset": "ili", "model": "patchtst", "pred_len": steps})["model"] for steps in (24, 60)
    ]
    assert [(model["width"], model["heads"]) for model in models] == [(1024, 4), (2048, 16)]
