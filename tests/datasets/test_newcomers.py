"""Ids with planned rows and no history."""

import numpy as np
import pandas as pd
import pytest

from tefn import Forecaster
from tests.helpers import auto, daily


def shelf():
    """Six teas near 100 and six coffees near 1,000, which a promotion doubles, and a new one of each."""
    draws = np.random.default_rng(0)
    parts = []
    for number in range(14):
        item = daily(67, number).assign(sku=f"s{number:02}", kind=["Tea", "Coffee"][number % 2])
        item["promo"] = 1 * np.append(draws.random(60) < 0.2, np.arange(7) == 2)
        item["sales"] *= 10 ** (number % 2) * draws.uniform(0.8, 1.2) * (1 + item.promo)
        item["sales"] = item.sales.where((item.index < 60) & (number < 12))
        parts.append(item if number < 12 else item[60:])
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def model():
    return auto(7, id_column="sku").fit(shelf())


def test_a_new_product_follows_those_like_it_and_its_own_plan(model, caplog):
    forecast = model.predict().set_index("sku")
    assert "'s12', 's13' has planned rows and no history" in caplog.text
    for new, old in (("s12", "s00"), ("s13", "s01")):
        np.testing.assert_allclose(forecast.sales[new], forecast.sales[old], rtol=0.35)
    width = (forecast["sales-hi-90"] / forecast["sales-lo-90"]).groupby("sku").mean()
    assert width["s12"] > 2.3 > 1.6 > width["s00"]


def test_its_total_is_as_doubtful_as_its_level(model):
    totals = model.totals(over="all").set_index("sku")
    assert totals["sales-hi-90"]["s12"] / totals["sales-lo-90"]["s12"] > 2.3


def test_it_survives_a_checkpoint_and_changes_no_other_forecast(model):
    model.save("model.ckpt")
    pd.testing.assert_frame_equal(Forecaster.load("model.ckpt").predict(), model.predict())
    pd.testing.assert_frame_equal(model.predict(shelf()), model.predict())
    without = auto(7, id_column="sku").fit(shelf().query("sku < 's12'")).predict()
    np.testing.assert_allclose(model.predict().sales[:84], without.sales)


def test_a_future_table_may_bring_it_but_a_trained_id_is_never_new(model):
    frame = shelf()
    history = frame.dropna().query("sku != 's00'")
    plan = frame[frame.sales.isna()][["date", "sku", "promo"]].replace({"s13": "mate"}).query("sku != 's12'")
    forecast = model.predict(history, future=plan)
    assert set(forecast.sku) == {*history.sku, "mate"}
    assert 100 < forecast.sales[forecast.sku == "mate"].mean() < 1000


def test_a_future_table_describes_it_as_the_input_would(model, caplog):
    frame = shelf()
    forecast = model.predict(frame.dropna(), future=frame[frame.sales.isna()].drop(columns="sales"))
    pd.testing.assert_frame_equal(forecast, model.predict())
    assert "did not use" not in caplog.text
