"""Filled-in values are no evidence: for the solver, the look-back, the period or the scale."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from tefn.data.table import Scaler
from tefn.data.windows import SplitWindows
from tefn.training.direct.gaps import Sample
from tefn.training.direct.lookback import choose_seq_len
from tefn.training.fit import fit
from tefn.training.recipes.cycles import find_period, without_cycle
from tests.helpers import make_settings, make_table
from tests.training.direct.test_solver import explicit


def with_gaps(values, observed):
    filled = pd.DataFrame(np.where(observed, values, np.nan)).ffill().bfill()
    return replace(make_table(filled), observed=observed)


def waves(rows=900, channels=2, missing=0.3):
    rng = np.random.default_rng(0)
    values = np.sin(np.arange(rows)[:, None] + np.arange(channels)) + rng.normal(0, 0.2, (rows, channels))
    observed = rng.random(values.shape) > missing
    observed[0] = True
    return with_gaps(values, observed)


@pytest.mark.parametrize("pool", [False, True])
def test_completed_moments_equal_those_of_windows_with_forecasts_for_filled_targets(pool):
    table = waves(300, 3)
    table.observed[:, 1] = True
    splits = SplitWindows(table, Scaler.fit(table), 12, 4, torch.device("cpu"))
    weights = torch.randn(13, 4, generator=torch.Generator().manual_seed(0)).double()
    z, y = explicit(splits.val.rows.double(), 12, 4)
    y = torch.where(splits.val.mask.transpose(0, 1) > 0, y, z @ weights)
    found = Sample.of(splits, splits.val, pool).completed(weights)
    for part, total in ((found.cross, z.mT @ y), (found.energy, y.square().sum((1, 2)))):
        assert_close(part, (total.mean(0, keepdim=True) if pool else total) / z.shape[1])


@pytest.mark.parametrize("refit", [False, True])
def test_the_solver_finds_least_squares_on_the_real_targets_of_each_step(refit):
    table = waves()
    table.observed[200:300, 0] = table.observed[:150, 1] = False
    options = {"solver": "direct", "solver__ridge": 0, "solver__iterations": 0, "seq_len": 12, "pred_len": 4}
    result = fit(make_settings(refit=refit, **options), with_gaps(table.values, table.observed), print)
    windows = (result.splits.whole() if refit else result.splits).train
    z, y = (part.transpose(0, 1).numpy() for part in explicit(windows.rows.double(), 12, 4))
    batch = windows[:]
    forecast = (result.model(batch.x) - batch.x.mean(1, keepdim=True)).detach().numpy()
    for step in range(4):
        real = batch.mask[:, step].numpy() > 0
        expected = z[real] @ np.linalg.lstsq(z[real], y[..., step][real], 1e-6)[0]
        np.testing.assert_allclose(forecast[:, step][real], expected, atol=5e-3)


def test_channels_get_slopes_of_their_own_from_real_targets():
    table = waves(3000, missing=0.4)
    blind = fit(make_settings(solver="direct", pred_len=2), replace(table, observed=None), print).scored
    result = fit(make_settings(solver="direct", solver__iterations=3, pred_len=2), table, print)
    batch = result.splits.test[:]
    blind_error = ((blind(batch.x) - batch.y).square() * batch.mask).sum() / batch.mask.sum()
    assert result.metrics["test/mse"] < 0.6 * blind_error


def test_look_backs_are_judged_by_their_error_on_real_targets():
    table = waves(400)
    errors = choose_seq_len(table, 4)[1]
    for length in (12, 48):
        settings = make_settings(solver="direct", solver__iterations=0, seq_len=length, pred_len=4)
        assert errors[length] == pytest.approx(fit(settings, table, print).metrics["val/mse"], rel=2e-3)


def test_the_period_and_its_profile_ignore_what_gaps_were_filled_with():
    steps = np.arange(4000)
    values = np.sin(2 * np.pi * steps / 37)[:, None] + np.random.default_rng(0).normal(0, 0.3, (4000, 2))
    observed = np.random.default_rng(1).random(values.shape) > 0.3
    observed[:2500, 1] = False
    table = with_gaps(values, observed)
    spoilt = replace(table, values=np.where(observed, values, 9 * np.sin(2 * np.pi * steps / 24)[:, None]))
    assert find_period(table) == find_period(spoilt) == 37
    scaler = Scaler.fit(table)
    rest, means = without_cycle(table, scaler, 37)
    np.testing.assert_allclose(without_cycle(spoilt, scaler, 37)[1], means)
    assert np.ptp(rest.values[:2500, 1]) == 0


def test_a_channel_that_starts_in_the_test_rows_is_scaled_without_them():
    values = np.random.default_rng(0).normal([0, 1000, 900], [1, 50, 20], (100, 3))
    observed = np.ones(values.shape, bool)
    observed[:85, 2] = False
    scaler = Scaler.fit(with_gaps(values, observed))
    assert (scaler.mean[2], scaler.std[2]) == pytest.approx((values[85, 2], values[:70, 1].std()))
    alone = Scaler.fit(with_gaps(values[:, 2:], observed[:, 2:]))
    assert (alone.mean[0], alone.std[0]) == (values[85, 2], 1)
