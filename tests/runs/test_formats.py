"""Run folders of every released format still open. Never regenerate the files in tests/formats/."""

import shutil

import pandas as pd
import pytest
import torch

from tefn import Forecaster
from tefn.datasets.catalogue import BENCHMARKS
from tefn.runs.checkpoint import load_checkpoint
from tests.helpers import ROOT

FORMATS = ROOT / "tests" / "formats"


@pytest.mark.parametrize(
    "run", sorted(FORMATS.glob("*/*")), ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_a_saved_model_gives_the_forecast_that_it_gave_when_saved(run):
    expected = pd.read_csv(run / "expected.csv", parse_dates=["date"]).astype({"date": "datetime64[us]"})
    pd.testing.assert_frame_equal(Forecaster.load(run).predict(), expected, rtol=1e-4)


def test_saved_run_folders_are_reported(tefn):
    shutil.copytree(FORMATS, "runs")
    assert f"from {len(list(FORMATS.glob('*/*')))} finished jobs" in tefn("report").ok().out
    assert set(pd.read_csv("report_files/comparison_L14.csv").label) == {
        "tefn (direct)",
        "tefn_plus (outdated)",
    }
    assert set(pd.read_csv("report_files/comparison_L12.csv").label) == {"tefn (direct)", "tefn_plus"}
    assert len(pd.read_csv("report_files/auto.csv")) == 3


@pytest.mark.parametrize("version", ["1", "2"])
@pytest.mark.parametrize("official", [True, False])
def test_an_old_benchmark_run_knows_whether_it_compares_with_the_paper(tmp_path, version, official):
    content = torch.load(FORMATS / version / "tefn" / "model.ckpt", weights_only=True)
    content["settings"]["dataset"] |= {"name": "etth1", "path": None}
    if official:
        content["data"]["checksum"] = BENCHMARKS["etth1"].sha256
    torch.save(content, tmp_path / "model.ckpt")
    assert load_checkpoint(tmp_path).recent.provenance.official == official


def test_a_saved_model_gives_the_totals_that_it_gave_when_saved():
    run = FORMATS / "4" / "auto"
    totals = Forecaster.load(run).totals(by="region", over="all").astype({"start": str, "end": str})
    pd.testing.assert_frame_equal(
        totals, pd.read_csv(run / "expected-totals.csv"), rtol=1e-4, check_dtype=False
    )
