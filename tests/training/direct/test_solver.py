import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from tefn.data.table import SplitRows
from tefn.datasets.benchmarks import generate
from tefn.evaluation.scores import score
from tefn.runs.checkpoint import load_checkpoint
from tefn.training.direct import moments
from tefn.training.direct import solver as direct
from tefn.training.direct.least_squares import Ridge, Solution, mse
from tefn.training.direct.lookback import choose_seq_len
from tefn.training.direct.moments import window_moments
from tefn.training.direct.shared import NO_DRIFT, RIDGES, fit_shared
from tefn.training.fit import fit
from tests.helpers import QUICK, finished, fit_values, make_settings, make_table, metrics

# Channels of unlike character, so that the channel source has something to learn.
VALUES = generate(1500, 3) + np.random.default_rng(1).normal(size=(1500, 3)) * [0, 3, 12]


def explicit(rows, seq_len, pred_len):
    windows = rows.unfold(1, seq_len + pred_len, 1)
    x = windows[..., :seq_len]
    mean, std = x.mean(2, keepdim=True), (x.var(2, correction=0, keepdim=True) + 1e-5).sqrt()
    return torch.cat([x - mean, std], 2), windows[..., seq_len:] - mean


@given(*(st.integers(1, high) for high in (4, 30, 20, 80, 999)), st.booleans(), st.sampled_from([0, 1e3]))
def test_moments_equal_those_of_explicit_windows(channels, seq_len, pred_len, count, seed, pool, offset):
    steps = np.random.default_rng(seed).normal(size=(channels, seq_len + pred_len + count - 1))
    rows = torch.tensor(steps.cumsum(1) + offset)
    z, y = explicit(rows, seq_len, pred_len)
    expected = [z.mT @ z / count, z.mT @ y / count, y.square().sum((1, 2)) / count]
    found = window_moments(rows, seq_len, pred_len, pool)
    for part, wanted in zip((found.gram, found.cross, found.energy), expected, strict=True):
        assert_close(part, wanted.mean(0, keepdim=True) if pool else wanted, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("pool", [False, True])
def test_moments_do_not_depend_on_the_chunking(monkeypatch, pool):
    rows = torch.tensor(VALUES.T)
    whole = window_moments(rows, 9, 4, pool)
    monkeypatch.setattr(moments, "CHUNK_VALUES", 3000)
    assert_close(vars(window_moments(rows, 9, 4, pool)), vars(whole))


def test_the_error_from_moments_is_the_error_over_windows():
    torch.manual_seed(0)
    rows = torch.tensor(VALUES.T)
    solution = Solution(*(torch.randn(shape).double() for shape in ((10, 4), (2, 1, 4), (2, 3, 1))))
    z, y = explicit(rows, 9, 4)
    a, d = (solution.time + solution.channel)[:, :, None]
    expected = (a * (z @ solution.weights) + d * z[..., -1:] - y).square().mean()
    assert mse(solution, window_moments(rows, 9, 4)) == pytest.approx(float(expected))


@pytest.mark.parametrize("seed", range(4))
def test_the_shared_fit_is_the_ridge_solution_that_it_reports(seed):
    rows = torch.tensor(generate(500, 2, seed).T)
    train, val = (window_moments(part, 16, 4, pool=True) for part in (rows[:, :300], rows[:, 300:]))
    found = fit_shared(train, val)
    assert found.val_mse == pytest.approx(mse(Solution.shared(found.weights, 1), val))
    found.ridge.add_to(train)
    assert_close(found.weights, torch.linalg.solve(train.gram[0], train.cross[0]), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_the_shared_fit_is_the_best_of_its_penalties_solved_one_by_one(seed):
    rows = torch.tensor(np.random.default_rng(seed).normal(size=(2, 160))).cumsum(seed % 2)
    val, errors = window_moments(rows[:, 100:], 16, 4, pool=True), []
    last, std = torch.eye(17).double()[:, -2:].split(1, 1)
    for relative, prior, extra in itertools.product(RIDGES, (0 * last, last), (0, NO_DRIFT)):
        train = window_moments(rows[:, :100], 16, 4, pool=True)
        Ridge((relative + extra * std) * train.gram[0].diagonal().mean(), prior).add_to(train)
        errors.append(mse(Solution.shared(torch.linalg.solve(train.gram[0], train.cross[0]), 1), val))
    found = fit_shared(window_moments(rows[:, :100], 16, 4, pool=True), val)
    assert found.val_mse == pytest.approx(min(errors))


@pytest.mark.parametrize("refit", [False, True])
def test_a_long_look_back_forecasts_the_tilted_mean_of_the_single_fits(monkeypatch, refit):
    table = replace(make_table(VALUES), split=SplitRows(1050, 1098, 1500))  # four horizons of validation

    def fitted(seq_len):
        settings = make_settings(solver="direct", solver__iterations=0, seq_len=seq_len, refit=refit)
        return fit(settings, table, print)

    mean = fitted(200)
    monkeypatch.setattr(direct, "SHORTER", ())
    singles = [fitted(length) for length in (96, 192, 200)]
    parts = np.array([single.metrics["val/mse"] for single in singles]) ** -10.0
    x, expected = mean.splits.test[:].x, 0
    for single, part in zip(singles, parts / parts.sum(), strict=True):
        expected += part * single.model(x[:, -single.splits.seq_len :])
    assert (singles[-1].model(x) - expected).abs().max() > 0.05
    assert_close(mean.model(x), expected, atol=5e-3, rtol=0)  # the drift uses the longest window's σ


def test_iterations_keep_a_mean_of_fits_where_channels_are_alike():
    twins = VALUES[:, [1, 1]]
    shared, iterated = (fit_values(twins, solver="direct", seq_len=200, solver__iterations=n) for n in (0, 3))
    x = shared.splits.test[:].x
    assert_close(iterated.scored(x), shared.scored(x), atol=1e-4, rtol=0)


def test_auto_takes_the_longest_look_back_with_a_share_where_one_length_would_have_to_win():
    table = make_table(np.random.default_rng(0).normal(size=(700, 2)))
    assert choose_seq_len(table, 12)[0] == 96
    assert fit(make_settings(solver="direct", seq_len="auto"), table, print).splits.seq_len == 192


@pytest.mark.parametrize("sources", [["time", "channel"], ["time"], ["channel"]])
def test_without_regularisation_the_training_loss_is_no_higher_than_adams(sources):
    exact = fit_values(
        VALUES, model__sources=sources, solver="direct", solver__ridge=0, solver__iterations=20
    )
    adam = fit_values(VALUES, model__sources=sources, trainer__max_epochs=10, patience=10, batch_size=8)
    ours, theirs = (score(f.model, f.splits.train, "x")["x/mse"] for f in (exact, adam))
    assert ours <= theirs * (1 + 1e-4)
    assert list(exact.model.masses) == sources


def test_the_solution_is_a_stationary_point_of_the_networks_own_loss():
    result = fit_values(VALUES, solver="direct", solver__ridge=0, solver__iterations=100)
    model, batch = result.model, result.splits.train[:]
    (model(batch.x) - batch.y).square().mean().backward()
    assert max(float(parameter.grad.abs().max()) for parameter in model.parameters()) < 1e-4


@pytest.mark.parametrize("options", [{}, {"solver__ridge": 0, "solver__iterations": 5}])
@pytest.mark.parametrize(
    ("values", "at_most"),
    [
        (np.full((300, 2), 7.0), 1e-8),
        (np.c_[VALUES[:, :1], VALUES[:, :1], np.zeros(1500)], 0.3),
        (np.arange(300.0)[:, None] * [1, -2], 1e-4),
        (np.sin(np.arange(60.0)[:, None] * [1, 2]), 0.1),
    ],
    ids=["constant", "duplicated", "straight", "short"],
)
def test_degenerate_series_are_fitted_soundly(values, at_most, options):
    result = fit_values(values, solver="direct", seq_len=24, pred_len=4, **options)
    assert result.metrics["test/mse"] <= at_most


def test_moments_that_would_not_fit_give_a_shared_slope_and_say_so(monkeypatch, caplog):
    monkeypatch.setattr(direct, "MAX_MOMENT_BYTES", 0)
    shared = fit_values(VALUES, solver="direct")
    time_only = fit_values(VALUES, solver="direct", model__sources=["time"])
    assert shared.metrics["test/mse"] == pytest.approx(time_only.metrics["test/mse"], rel=1e-5)
    assert "share one slope" in caplog.text


def test_auto_finds_a_look_back_that_spans_a_planted_period_and_ignores_test_rows():
    rng = np.random.default_rng(0)
    values = np.tile(rng.normal(size=(150, 2)), (8, 1)) + rng.normal(0, 0.1, (1200, 2))
    result = fit_values(values, solver="direct", seq_len="auto")
    assert result.splits.seq_len >= 150 and result.metrics["test/mse"] < 0.1
    table = result.splits.table
    before = choose_seq_len(table, 12)
    table.values[table.split.val :] = 0
    assert choose_seq_len(table, 12) == before


def test_the_command_prints_and_saves_the_choice(tefn):
    outcome = tefn("train", *QUICK, "solver=direct", "seq_len=auto").ok()
    (folder,) = finished()
    chosen = load_checkpoint(folder).seq_len
    assert f"seq_len=auto chose {chosen}" in outcome.out
    assert f"seq_len: {chosen}" in (folder / "config.yaml").read_text()
    assert "time/step_ms" not in metrics(folder)
    assert f"{metrics(folder)['test/mse']:.4f}" in tefn("evaluate", f"checkpoint={folder}").ok().out
