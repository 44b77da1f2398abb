"""The distribution of `model=auto`, on data whose true distribution is known."""

import numpy as np
import pandas as pd
import pytest

from tefn import Forecaster, TefnError
from tests.helpers import auto, daily

SHARES = (0.1, 0.5, 0.95)


def skewed(seed, items=40, rows=393):
    """Log-normal demand with a weekly pattern, and its true mean."""
    draws = np.random.default_rng(seed)
    mean = np.exp(draws.normal(3.5, 0.8, items)) * np.resize([0.8, 0.8, 0.9, 1, 1.2, 1.5, 0.8], rows)[:, None]
    units = mean * np.exp(draws.normal(-0.18, 0.6, mean.shape))
    frame = pd.DataFrame(units, pd.date_range("2024-01-01", periods=rows, name="date"))
    return frame.add_prefix("item").melt(var_name="sku", value_name="units", ignore_index=False), mean


def arrivals(seed, hours=2184):
    """Poisson counts of 0.5 an hour at 03:00 and 6 at 15:00, and that rate."""
    times = pd.date_range("2025-01-06", periods=hours, freq="h")
    rate = 3.25 - 2.75 * np.cos(2 * np.pi * (times.hour.to_numpy() - 3) / 24)
    return pd.DataFrame({"date": times, "units": np.random.default_rng(seed).poisson(rate)}), rate


@pytest.fixture(scope="module")
def demand():
    frame, mean = skewed(0)
    past = frame.index < frame.index.unique()[-28]
    return auto(28).fit(frame[past].reset_index()), frame[~past].reset_index(), mean[-28:]


def test_quantiles_of_skewed_demand_hold_their_shares(demand):
    model, truth, _ = demand
    both = truth.merge(model.predict(quantiles=SHARES).astype({"sku": str}), on=["date", "sku"])
    held = [(both.units_x <= both[f"units-q{100 * share:g}"]).mean() for share in SHARES]
    assert held == pytest.approx(SHARES, abs=0.03)


def test_the_mean_adds_up_to_the_true_total_and_the_median_does_not(demand):
    model, _, mean = demand
    assert model.predict(point="mean").units.sum() == pytest.approx(mean.sum(), rel=0.04)
    assert model.predict().units.sum() == pytest.approx(np.exp(-0.18) * mean.sum(), rel=0.04)


def test_quantiles_never_cross_and_intervals_are_among_them(demand):
    forecast = demand[0].predict(quantiles=[0.005, 0.025, 0.05, 0.33, 0.5, 0.95, 0.995], point="median")
    quantiles = forecast.filter(like="-q")
    assert list(quantiles)[:3] == ["units-q0.5", "units-q2.5", "units-q5"]
    assert (np.diff(quantiles) >= 0).all() and quantiles.min().min() >= 0
    same = {"units": "units-q50", "units-lo-90": "units-q5", "units-hi-90": "units-q95"}
    np.testing.assert_allclose(forecast[list(same)], forecast[list(same.values())])


@pytest.fixture(scope="module")
def upper_by_hour():
    forecast = auto(168).fit(arrivals(0)[0][:-168]).predict()
    return forecast.groupby(forecast.date.dt.hour)["units-hi-90"].mean()


def test_the_upper_bound_of_counts_follows_the_hour(upper_by_hour):
    assert upper_by_hour[15] == pytest.approx(10, abs=1.5)
    assert upper_by_hour[3] < upper_by_hour[15] / 2


def test_the_upper_bound_of_counts_at_night_is_poissons(upper_by_hour):
    assert upper_by_hour[3] == pytest.approx(2, abs=1)


def test_a_single_network_gives_quantiles_from_its_calibration():
    forecast = Forecaster(pred_len=7).fit(daily(400)).predict(quantiles=[0.05, 0.5], point="mean")
    np.testing.assert_allclose(forecast[["sales-q5", "sales-q50"]], forecast[["sales-lo-90", "sales"]])


@pytest.mark.parametrize("options", [{"quantiles": [95]}, {"quantiles": ["high"]}, {"point": "mode"}])
def test_a_bad_request_is_refused(demand, options):
    with pytest.raises(TefnError, match=f"{next(iter(options))} must"):
        demand[0].predict(**options)


def test_a_time_limit_says_what_it_left_out(caplog):
    model = auto(7, time_limit=0.01).fit(daily(1500))
    assert "time_limit=0.01 left out network, tefn, tefn_plus" in caplog.text
    assert model.predict().sales.mean() == pytest.approx(100, rel=0.1)
