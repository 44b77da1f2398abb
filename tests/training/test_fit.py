from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.optim.optimizer import register_optimizer_step_pre_hook
from torch.testing import assert_close

from tefn.datasets.benchmarks import generate
from tefn.training import fast_path
from tefn.training.fit import fit
from tests.helpers import fit_values, make_settings, make_table

VALUES = generate(1000, 3)
STEPWISE = {"trainer__limit_train_batches": 1.0}  # changes nothing, but needs Lightning's own loop


def weights(result):
    return result.model.state_dict()


def test_changing_test_rows_changes_neither_the_scaler_nor_the_weights():
    changed = VALUES.copy()
    changed[800:] = 3 * changed[800:][::-1] + 50
    one, other = fit_values(VALUES), fit_values(changed)
    assert np.array_equal(one.splits.scaler.mean, other.splits.scaler.mean)
    assert np.array_equal(one.splits.scaler.std, other.splits.scaler.std)
    assert_close(weights(one), weights(other), rtol=0, atol=0)
    assert one.metrics["test/mse"] != other.metrics["test/mse"]


def test_scores_are_the_plain_means_over_every_test_window():
    values = generate(2000, 2)  # 389 test windows: a full batch and a partial one
    result = fit_values(values)
    scaled = (values - values[:1400].mean(0)) / values[:1400].std(0)
    windows = np.stack([scaled[origin - 24 : origin + 12] for origin in range(1600, 1989)])
    with torch.no_grad():
        error = result.model(torch.tensor(windows[:, :24]).float()).numpy() - windows[:, 24:]
    assert result.metrics["test/windows"] == 389
    assert result.metrics["test/mse"] == pytest.approx(np.mean(error**2), rel=1e-5)
    assert result.metrics["test/mae"] == pytest.approx(np.mean(abs(error)), rel=1e-5)


@pytest.mark.parametrize("options", [{}, STEPWISE])
def test_the_rate_holds_for_two_epochs_and_then_halves(options):
    rates = []
    with register_optimizer_step_pre_hook(lambda adam, *_: rates.append(adam.param_groups[0]["lr"])):
        fit_values(VALUES, trainer__max_epochs=4, **options)
    steps = (700 - 24 - 12 + 1) // 32
    assert rates == [rate for rate in (0.01, 0.01, 0.005, 0.0025) for _ in range(steps)]


def test_the_bare_step_is_taken_and_is_adams_own_to_the_last_bit(monkeypatch):
    assert fast_path._can_skip_step(), "torch has moved a private name, so every step takes the slower way"
    bare = fit_values(VALUES, trainer__max_epochs=3)
    monkeypatch.setattr(fast_path, "bare_step", lambda optimizer: optimizer.step)
    assert_close(weights(bare), weights(fit_values(VALUES, trainer__max_epochs=3)), rtol=0, atol=0)


@pytest.mark.parametrize(("gaps", "noise"), [(False, 0), (True, 0), (False, 0.5)])
def test_the_fast_path_trains_as_lightnings_own_does(gaps, noise):
    observed = np.random.default_rng(0).random(VALUES.shape) > 0.3
    table = replace(make_table(VALUES), observed=observed if gaps else None)
    epochs = [], []
    lean, stepwise = (
        fit(make_settings(batch_size=7, noise=noise, **options), table, rows.append)
        for options, rows in zip(({}, STEPWISE), epochs, strict=True)
    )
    assert_close(weights(lean), weights(stepwise), rtol=1e-3, atol=1e-4)
    assert_close(*epochs, rtol=1e-4, atol=0)


def test_training_stops_after_three_idle_epochs_and_keeps_the_best():
    epochs = []
    noise = np.random.default_rng(0).normal(size=(300, 2))
    result = fit_values(noise, epochs.append, lr=0.1, sample_space=0, batch_size=4, trainer__max_epochs=30)
    best = min(epochs, key=lambda row: row["val/mse"])
    assert len(epochs) == best["epoch"] + 3 < 30
    assert result.metrics["train/best_epoch"] == best["epoch"]
    assert result.metrics["val/mse"] == pytest.approx(best["val/mse"], rel=1e-6)


@pytest.mark.parametrize("seed", [0, 2021])
def test_the_same_seed_gives_the_same_scores(seed):
    first, again, other = (fit_values(VALUES, seed=s).metrics["test/mse"] for s in (seed, seed, seed + 1))
    assert first == again != other
