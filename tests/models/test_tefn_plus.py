import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

from tefn import Forecaster
from tefn.data.windows import Batch
from tefn.datasets.benchmarks import generate
from tefn.models.tefn_plus import SOURCES, TEFNPlus
from tefn.training.module import training_loss
from tefn.training.recipes.cycles import choose_period, find_period
from tests.helpers import finished, fit_values, make_table

PLUS = {"model": "tefn_plus", "trainer__max_epochs": 4}
SHORT = {"steps_per_epoch": 10, "max_epochs": 2}


def hourly(rows):
    return pd.DataFrame(generate(rows, 2), pd.date_range("2024-01-01", periods=rows, freq="h"), ["a", "b"])


@pytest.mark.slow
def test_the_cross_source_halves_a_followers_error_over_the_lead_time():
    rng = np.random.default_rng(0)
    leader = np.convolve(rng.normal(size=4012), 0.9 ** np.arange(40), "same")
    values = np.c_[leader[12:], leader[:-12] + rng.normal(0, 0.1, 4000)]

    def followers_error(sources):
        result = fit_values(values, seq_len=48, steps_per_epoch=80, model__sources=sources, **PLUS)
        batch = result.splits.test[:]
        return (batch.through(result.scored) - batch.y)[..., 1].square().mean()

    assert followers_error(list(SOURCES)) < 0.5 * followers_error(
        [name for name in SOURCES if name != "cross"]
    )


@pytest.mark.parametrize("channels", [1, 5])
def test_a_random_walk_is_forecast_within_three_percent_of_its_last_value(channels):
    walk = np.random.default_rng(channels).normal(size=(3000, channels)).cumsum(0)
    result = fit_values(walk, seq_len=96, pred_len=48, steps_per_epoch=50, **PLUS)
    batch = result.splits.test[:]
    assert result.metrics["test/mse"] < 1.03 * (batch.x[:, -1:] - batch.y).square().mean()


@pytest.mark.parametrize(("period", "found"), [(24, 24), (168, 168), (37, 37), (None, 1)])
def test_the_period_comes_from_the_training_rows(period, found):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4000, 2))
    if period:
        values += 2 * np.sin(2 * np.pi * np.arange(4000) / period)[:, None]
    values[2800:] = 50 * np.sin(np.arange(1200))[:, None]
    assert find_period(make_table(values)) == found


def test_a_seldom_seen_period_must_beat_the_steady_one_on_validation():
    steps, noise = np.arange(2000), np.random.default_rng(0).normal(size=2000)
    values = 3 * np.sin(2 * np.pi * steps / 24) + 3 * np.sin(2 * np.pi * steps / 168) + noise
    series = make_table(values[:, None])
    assert find_period(series) == 168
    assert choose_period(series, seq_len=336, pred_len=24) == 24  # the look-back shows the slow wave
    assert choose_period(series, seq_len=24, pred_len=120) == 168


def test_a_daily_file_with_a_yearly_wave_gets_the_weekly_cycle():
    days, noise = np.arange(2500), np.random.default_rng(0).normal(0, 4, 2500)
    values = 15 * (days % 7 > 4) + 10 * np.sin(2 * np.pi * days / 365) + noise
    frame = pd.DataFrame({"sales": values}, pd.date_range("2019-01-01", periods=2500))
    assert Forecaster(model="tefn_plus", pred_len=28, **SHORT).fit(frame).metrics["model/period"] == 7


def test_the_phase_comes_from_the_timestamps_not_from_where_the_file_starts():
    frame = hourly(1500)
    model = Forecaster(model="tefn_plus", seq_len=48, pred_len=12, **SHORT).fit(frame[:1200])
    assert model.metrics["model/period"] in (24, 168) and model.metrics["model/trust"] > 0.9
    forecast = model.predict(frame)
    pd.testing.assert_frame_equal(model.predict(frame[1007:]), forecast)
    assert not np.allclose(model.predict(frame.shift(freq="5h")).a, forecast.a, rtol=1e-3)


@pytest.mark.parametrize("sources", [SOURCES, SOURCES[1:], ["persistence"], ["cross"]])
def test_each_source_that_is_on_has_a_share_and_they_add_up(sources):
    torch.manual_seed(0)
    model = TEFNPlus(100, 6, 3, list(sources), period=5, weigh=True).eval()
    model.weights.uniform_()
    for parameter in model.parameters():
        parameter.data.normal_(0, 0.1)
    model.trust *= 0.7 if "persistence" in sources else 1
    x, marks = torch.randn(2, 100, 3), torch.arange(106.0).view(1, -1, 1).expand(2, -1, 7)
    shares = model.shares(x, marks)
    assert set(shares) == set(sources)
    assert_close(sum(shares.values()) + x.mean(1, keepdim=True), model(x, marks))


def test_a_refitted_long_look_back_is_explained_source_by_source(tefn):
    Forecaster(model="tefn_plus", seq_len=120, pred_len=12, refit=True, runs_dir="runs", **SHORT).fit(
        hourly(900)
    )
    tefn("explain", f"checkpoint={finished()[0]}").ok()
    table = pd.read_csv("explained/shares.csv")
    np.testing.assert_allclose(table[["level", *SOURCES]].sum(axis=1), table.forecast, rtol=1e-5)


def test_the_spectral_loss_matches_numpy():
    error = np.random.default_rng(0).normal(size=(3, 10, 2))
    spectrum = np.fft.rfft(error, axis=1, norm="ortho")
    expected = 0.2 * np.pi * (abs(spectrum.real) + abs(spectrum.imag)).mean() + 0.2 * abs(error).mean()
    zeros = torch.zeros(3, 10, 2)
    assert training_loss(torch.tensor(error), Batch(zeros, zeros), "spectral") == pytest.approx(expected)
