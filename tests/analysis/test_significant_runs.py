"""From real runs to the marks in the report."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tefn.analysis.report.studies import studies
from tefn.analysis.runs import load_runs
from tefn.files import WINDOW_ERRORS
from tests.analysis.test_report import record
from tests.helpers import QUICK, finished, metrics


def test_a_run_keeps_each_test_windows_mse_over_its_real_values(tefn):
    values = np.random.default_rng(0).normal(size=400).cumsum()
    values[350:356] = np.nan
    pd.DataFrame({"date": pd.date_range("2020", periods=400), "y": values}).to_csv("walk.csv", index=False)
    data = ("dataset=file", "dataset.path=walk.csv", "dataset.split=[0.7,0.1,0.2]")
    tefn("train", *data, "model=naive", "seq_len=8", "pred_len=4", "logger=none").ok()
    (folder,) = finished()
    saved = np.load(folder / WINDOW_ERRORS)
    scaled = pd.Series(values / values[:280].std())
    last = scaled.ffill()
    errors = [(scaled[origin : origin + 4] - last[origin - 1]) ** 2 for origin in range(320, 397)]
    assert saved["count"].tolist() == [window.count() for window in errors]
    np.testing.assert_allclose(saved["mse"], [window.mean() for window in errors], rtol=1e-3)
    weighted = np.nansum(saved["mse"] * saved["count"]) / saved["count"].sum()
    assert weighted == pytest.approx(metrics(folder)["test/mse"], rel=1e-5)


def test_the_report_marks_a_real_lead_in_every_format_and_explains_an_older_run(tefn):
    tefn("train", "--multirun", *QUICK, "model=naive,seasonal_naive", "seed=1,2").ok()
    tefn("report").ok()
    cells = pd.read_csv("report_files/comparison_L24.csv").set_index("label")
    assert cells.significant["seasonal_naive"] and cells.p_corrected["seasonal_naive"] < 0.05
    assert Path("report_files/comparison_L24.tex").read_text().count("* / ") == 1
    assert Path("report.html").read_text().count("* / ") == 1

    (finished()[0] / WINDOW_ERRORS).unlink()
    tefn("report").ok()
    assert "* / " not in Path("report.html").read_text()
    assert "older versions did not write" in Path("report.html").read_text()


def test_three_models_on_two_data_sets_get_mean_ranks_and_a_figure():
    for checksum, errors in (("a", (0.1, 0.2, 0.3)), ("b", (0.1, 0.3, 0.2))):
        for model, error in zip(("tefn", "dlinear", "naive"), errors, strict=True):
            record(1, error, checksum, model=model)
    comparison = next(studies(load_runs(finished())))
    assert comparison.tables[1].text.to_numpy().tolist() == [["tefn", 1], ["dlinear", 2.5], ["naive", 2.5]]
    (plot,) = comparison.plots
    assert "tefn (1.00)" in [text.get_text() for text in plot.figure.axes[0].texts]
