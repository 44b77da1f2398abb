import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
import torch

from tefn.data.table import Scaler
from tefn.data.windows import SplitWindows
from tefn.datasets.benchmarks import generate, load_named
from tefn.evaluation.intervals import at_level, calibrate
from tefn.evaluation.scores import score
from tefn.models.baselines.naive import SeasonalNaive
from tefn.training.fit import fit
from tests.helpers import make_settings, make_table


def with_holes(values):
    series = dataclasses.replace(make_table(pd.DataFrame(values).ffill().bfill()), observed=~np.isnan(values))
    return SplitWindows(series, Scaler.fit(series), 8, 3, torch.device("cpu"))


def test_quantiles_errors_and_coverage_match_a_loop_that_skips_filled_values():
    values = generate(2000, 2)
    values[1:][np.random.default_rng(0).random((1999, 2)) < 0.1] = np.nan
    splits, model = with_holes(values), SeasonalNaive(8, 3, 2)
    real, filled = splits.scaler.scale(values), splits.scaler.scale(splits.table.values)

    def errors_and_spreads(start, stop):
        origins = range(start, stop - 2)
        errors = np.stack([abs(real[o : o + 3] - filled[o - 1]) for o in origins])
        return errors, np.stack([filled[o - 8 : o].std(0, keepdims=True) + 0.2 for o in origins])

    quantiles = calibrate(model, splits.val)
    scores = np.divide(*errors_and_spreads(1400, 1600))[:, 2, 1]
    scores = np.sort(scores[~np.isnan(scores)])
    assert at_level(quantiles, 90)[2, 1] == pytest.approx(
        scores[math.ceil(0.9 * (1 + 2 / 198) * (len(scores) + 1)) - 1], rel=1e-4
    )

    errors, spreads = errors_and_spreads(1600, 2000)
    half, known = at_level(quantiles, 90).numpy() * spreads, ~np.isnan(errors)
    found = score(model, splits.test, "test", quantiles)
    assert found["test/mse"] == pytest.approx(np.nanmean(errors**2), rel=1e-4)
    assert found["test/coverage_90"] == pytest.approx((errors <= half)[known].mean(), abs=1e-3)
    assert found["test/width_90"] == pytest.approx(2 * half[known].mean(), rel=1e-4)


def test_no_input_depends_on_rows_after_its_origin():
    values = generate(400, 3)
    values[340:352, 0] = values[:355, 1] = np.nan  # a gap, and a series that starts, across the origin
    changed = values.copy()
    changed[350:] += 1000
    before, after = (with_holes(rows).test[: 350 - 320 + 1] for rows in (values, changed))
    assert torch.equal(before.x, after.x) and not before.mask[..., 1].any()


@pytest.mark.parametrize("name", ["etth1", "etth2", "ettm1", "ettm2", "weather", "exchange"])
def test_coverage_on_the_benchmarks(benchmark_file, name):
    benchmark_file(name)
    scores = fit(
        make_settings(solver="direct", seq_len=96, pred_len=96), load_named(name).dense(), print
    ).metrics
    assert 0.87 <= scores["test/coverage_90"] <= 0.94, scores
    assert 0.77 <= scores["test/coverage_80"] <= 0.87, scores
