"""How TEFN+ is trained: mixed windows, batches in pieces, and the weights that validation gives."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tefn import Forecaster, TefnError
from tefn.data.mixup import MixedBatches, Mixup
from tefn.data.table import Scaler, SplitRows
from tefn.data.windows import SplitWindows
from tefn.models.tefn_plus import SOURCES, WEIGHED, TEFNPlus
from tefn.training.fit import fit
from tefn.training.recipes import tefn_plus as plus
from tefn.training.recipes.weighing import earned_trust, earned_weights, memory
from tests.helpers import fit_values, make_settings, make_table

SHORT = {"model": "tefn_plus", "steps_per_epoch": 60}


def splits_of(series, seq_len=24, pred_len=12):
    zeros = np.zeros(len(series.columns))
    unscaled = Scaler(zeros, zeros + 1, zeros > 0)
    return SplitWindows(series, unscaled, seq_len, pred_len, torch.device("cpu"))


def test_mixing_keeps_the_cycle_and_linear_relations_and_adds_the_stated_variance():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=3020)
    values = np.c_[np.tile(rng.normal(size=10), 300), noise[20:], 2 * noise[:-20]]
    windows, index = splits_of(make_table(values)).train, torch.arange(2000)
    plain, mixed = windows[index], MixedBatches(Mixup(0.5, 10), windows, 8, 0).gather(index)
    plain, mixed = (torch.cat([batch.x, batch.y], 1) for batch in (plain, mixed))
    assert_close(mixed[..., 0], plain[..., 0])
    assert_close(mixed[:, 20:, 2], 2 * mixed[:, :-20, 1])
    assert (mixed - plain)[..., 1].var() == pytest.approx(0.25, rel=0.1)
    np.testing.assert_allclose(windows.rows.T, values[:2100], rtol=1e-6)


def test_mixing_takes_nothing_from_before_a_channels_first_value():
    values = np.ones((1000, 1))
    values[:400] = 1000
    windows = splits_of(replace(make_table(values), observed=values == 1)).train
    assert MixedBatches(Mixup(1, 1), windows, 8, 0).gather(torch.arange(400, 600)).y.eq(1).all()


def test_a_target_mixed_with_a_filled_value_is_not_scored():
    values = np.ones((1000, 1))
    values[300:400] = 1000
    windows = splits_of(replace(make_table(values), observed=values == 1)).train
    batch = MixedBatches(Mixup(1, 1), windows, 8, 0).gather(torch.arange(200))
    assert batch.y[batch.mask > 0].eq(1).all()
    assert 0.5 < batch.mask.mean() < 0.9


def test_a_batch_in_pieces_trains_the_same_model(monkeypatch):
    values = np.random.default_rng(0).normal(size=(1500, 3)).cumsum(0)
    exact = {"model__dropout": 0, "model__mixup": 0, "model__weigh": False, "steps_per_epoch": 5}
    whole = fit_values(values, **SHORT | exact)
    monkeypatch.setattr(plus, "PIECE_VALUES", 20 * 3 * 36)
    assert plus.pieces(whole.splits.train, 64) == 4
    assert_close(
        fit_values(values, **SHORT | exact).scored.state_dict(), whole.scored.state_dict(), atol=1e-4, rtol=0
    )


@pytest.mark.parametrize("strength", [0, 1])
def test_a_sample_of_channels_has_the_targets_and_the_mask_of_the_whole_batch(strength):
    rng = np.random.default_rng(0)
    observed = rng.random((400, 6)) > 0.1
    observed[:100, 3] = False
    series = replace(make_table(rng.normal(size=(400, 6))), observed=observed, targets=(1, 3, 4, 5))
    windows, index = splits_of(series).train, torch.arange(0, 245, 4)
    batches = MixedBatches(Mixup(strength, 5, 3), windows, 8, 0)
    assert {int(c) for _ in range(9) for c in batches.gather(index).chosen} == {1, 3, 4, 5}

    chosen, found = torch.tensor([5, 3]), []
    for some in (None, chosen):
        batches.draws.manual_seed(0)
        found.append(batches.mixed(windows.take(index, some), index, some))
    whole, sample = found
    assert_close((sample.x, sample.y, sample.mask), (whole.x, whole.y[..., chosen], whole.mask[..., chosen]))


@pytest.mark.parametrize("seq_len", [24, 100])
def test_chosen_channels_get_the_forecasts_and_gradients_that_they_have_among_all(seq_len):
    torch.manual_seed(0)
    model = TEFNPlus(seq_len, 6, 5, list(SOURCES), period=7, dropout=0).double()
    for parameter in model.parameters():
        parameter.data.normal_(0, 0.3)
    x, chosen = torch.randn(2, seq_len, 5).double(), torch.tensor([4, 1])
    marks = torch.arange(seq_len + 6.0).view(1, -1, 1).expand(2, -1, 7)
    both = model(x, marks, chosen), model(x, marks)[..., chosen]
    assert_close(*both)
    assert_close(*(torch.autograd.grad(each.square().sum(), list(model.parameters())) for each in both))


def test_steps_on_a_sample_of_channels_still_find_who_leads(monkeypatch):
    noise = np.random.default_rng(0).normal(size=(4012, 2))
    values, seen = np.c_[noise[12:], noise[:-12, 0]], set()
    monkeypatch.setattr(plus, "STEP_CHANNELS", 1)
    monkeypatch.setattr(plus, "pieces", lambda windows, size, sample: seen.add(sample) or 1)
    result = fit_values(values, **SHORT | {"steps_per_epoch": 150})
    batch = result.splits.test[:]
    assert seen == {1}
    assert (batch.through(result.scored) - batch.y)[..., 2].square().mean() < 0.5


def short(values):
    return replace(make_table(values[:, None]), split=SplitRows.for_horizon(len(values), 12))


def test_short_random_walks_earn_no_trust_even_by_winning_their_one_stretch():
    model, winners = TEFNPlus(24, 12, 1, ["reversion", "persistence"]), 0  # it forecasts the window's mean
    for seed in range(40):
        splits = splits_of(short(np.random.default_rng(seed).normal(size=96).cumsum()))
        x, y, *_ = splits.val[:]
        winners += (x.mean(1, keepdim=True) - y).square().sum() < (x[:, -1:] - y).square().sum()
        assert earned_trust(model, splits) == 0
    assert winners >= 8


def test_a_short_seasonal_series_earns_trust_in_one_stretch():
    values = 3 * np.sin(np.arange(96) * np.pi / 6) + np.random.default_rng(0).normal(0, 0.5, 96)
    metrics = fit(make_settings(**SHORT | {"steps_per_epoch": 10}), short(values), print).metrics
    assert metrics["model/trust"] > 0.95


def test_memory_is_standard_on_walks_that_move_together_and_sees_no_test_value():
    found = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        changes = (rng.standard_t(3, (300, 1)) + 0.2 * rng.normal(size=(300, 4))) * [1, 10, 100, 1000]
        found.append(memory(make_table(changes.cumsum(0))))
    assert abs(np.mean(found)) < 0.25 and 0.8 < np.std(found) < 1.25
    table = make_table(changes.cumsum(0))
    table.values[table.split.val :] = 0
    assert memory(table) == found[-1]


def test_weights_are_least_squares_less_their_standard_errors():
    torch.manual_seed(0)
    model = TEFNPlus(24, 12, 3, ["nonlinear", "cross", "reversion"], weigh=True).eval()
    values = np.random.default_rng(0).normal(size=(4000, 3)) + np.array([3, -3, 0])
    windows = splits_of(make_table(values)).val
    batch = windows[:]
    optimizer = torch.optim.Adam(model.parameters(), 0.002)
    for _ in range(10):  # a little overfitting gives every source something to earn
        optimizer.zero_grad()
        (batch.through(model) - batch.y).square().mean().backward()
        optimizer.step()
    for layer in (model.nonlinear.out.weight, model.cross.project, model.reversion.pull):
        layer.data *= 10

    with torch.no_grad():
        mean, parts = model.unweighted(batch.x, None)
    left, expected = (batch.y.mT - mean).numpy(), []
    for name, doubt in zip(WEIGHED, (None, 1, 2), strict=True):
        part = parts[name].numpy()
        weight = np.full(3, np.linalg.lstsq(part.reshape(-1, 1), left.ravel())[0][0])
        for c in range(3) if doubt else ():
            slope = np.linalg.lstsq(part[:, c].reshape(-1, 1), left[:, c].ravel())[0][0]
            scores = [
                each.sum() for each in np.array_split(part[:, c] * (left[:, c] - slope * part[:, c]), 8)
            ]
            weight[c] = slope - doubt * np.sqrt(8 / 7 * np.square(scores).sum()) / np.square(part[:, c]).sum()
        expected.append(weight.clip(0, 1) / (2 if name == "reversion" else 1))
        left = left - expected[-1][:, None] * part
    assert all(((row > 0) & (row < 1)).any() for row in expected)
    np.testing.assert_allclose(earned_weights(model, windows), expected, atol=1e-4)


def test_a_channel_scored_in_one_stretch_earns_no_weight_of_its_own():
    noise = np.random.default_rng(0).normal(size=(4012, 1))
    series = make_table(np.c_[noise[12:], noise[:-12]])
    model = fit_values(series.values, **SHORT).scored
    observed = np.ones((4000, 2), bool)
    observed[2810:3200, 1] = False
    row = WEIGHED.index("cross")
    assert earned_weights(model, splits_of(series).val)[row, 1] > 0.8
    assert earned_weights(model, splits_of(replace(series, observed=observed)).val)[row, 1] == 0


def test_weights_are_earned_even_if_lightning_never_validates():
    values = np.random.default_rng(0).normal(size=(1500, 2))
    assert fit_values(values, trainer__max_steps=5, **SHORT).metrics["model/weight_reversion"] <= 0.5


def test_a_lead_that_ends_with_the_training_rows_earns_the_cross_source_nothing():
    noise = np.random.default_rng(0).normal(size=(4012, 2))
    lasting = np.c_[noise[12:, 0], noise[:-12, 0]]
    ending = np.r_[lasting[:2800], noise[2812:]]
    row = WEIGHED.index("cross")
    assert fit_values(lasting, **SHORT).scored.weights[row, 1] > 0.8
    assert fit_values(ending, **SHORT).scored.weights[row, 1] < 0.1


def test_reversion_pulls_a_level_back_and_a_refit_keeps_its_weight():
    rng = np.random.default_rng(0)
    values = np.convolve(rng.normal(size=20_000), 0.95 ** np.arange(200), "valid")[:, None]
    options = SHORT | {"seq_len": 12, "pred_len": 48}
    result = fit_values(values, refit=True, **options)
    without = fit_values(values, model__sources=[name for name in SOURCES if name != "reversion"], **options)
    assert result.metrics["test/mse"] < 0.85 * without.metrics["test/mse"]
    assert 0.25 < result.metrics["model/weight_reversion"] <= 0.5
    assert_close(result.model.weights, result.scored.weights)
    assert "model/weight_reversion" not in without.metrics

    x, model = result.splits.test[:].x, result.scored
    assert not torch.allclose(model(x + 1) - 1, model(x), atol=0.05)
    assert_close(model(x + 50) - 50, model(x + 20) - 20, atol=1e-3, rtol=0)  # far out, nothing pulls


@pytest.mark.parametrize(("name", "value"), [("mixup", -1), ("mixup", "auto"), ("weigh", "maybe")])
def test_bad_options_are_named(name, value):
    with pytest.raises(TefnError, match=f"model.{name} must be"):
        Forecaster(model="tefn_plus", **{name: value})
