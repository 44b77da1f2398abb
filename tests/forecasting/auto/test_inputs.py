"""Past and static columns reach the forecast, and nothing after an origin does."""

import numpy as np
import pandas as pd
import pytest

from tefn import Forecaster, TefnError
from tefn.evaluation.origins import Replay
from tefn.runs.checkpoint import load_checkpoint
from tests.helpers import auto


def shops(count=60, rows=120):
    """Sales follow the visits of two days earlier, and `promo` doubles them."""
    draws = np.random.default_rng(0)
    visits = draws.normal(size=(count, rows + 2))
    promo = draws.random((count, rows)) < 0.2
    sales = (50 + 10 * visits[:, :-2] + draws.normal(size=promo.shape)) * (1 + promo)
    columns = {"sales": sales, "visits": visits[:, 2:], "promo": promo.astype(int)}
    return pd.DataFrame(
        {
            "date": np.tile(pd.date_range("2024-01-01", periods=rows), count),
            "shop": np.repeat([f"s{number:02}" for number in range(count)], rows),
            "region": np.repeat(np.resize(["north", "south"], count), rows),
        }
        | {name: values.ravel() for name, values in columns.items()}
    )


FRAME = shops()
PAST = FRAME[FRAME.date < "2024-04-28"]
FUTURE = FRAME[FRAME.date >= "2024-04-28"]
PLAN = FUTURE[["date", "shop", "promo"]]


@pytest.fixture(scope="module")
def model():
    return auto(2, id_column="shop", known=["promo"], past=["visits"], static=["region"]).fit(PAST)


def test_a_past_column_that_leads_is_used_and_not_forecast(model):
    forecast = model.predict(future=PLAN, levels=None)
    assert list(forecast) == ["date", "shop", "sales"]
    assert np.abs(forecast.sales - FUTURE.sales.to_numpy()).mean() < 5  # without it, 9.6 at best


def test_a_checkpoint_and_newer_rows_keep_every_input(model):
    model.save("model.ckpt")
    again = Forecaster.load("model.ckpt")
    pd.testing.assert_frame_equal(again.predict(future=PLAN), model.predict(future=PLAN))
    pd.testing.assert_frame_equal(again.predict(PAST, future=PLAN), model.predict(future=PLAN))
    with pytest.raises(TefnError, match="visits"):
        again.predict(PAST.drop(columns="visits"), future=PLAN)


def test_rows_after_an_origin_change_nothing_that_is_forecast_from_it(model):
    model.save("model.ckpt")
    ensemble = load_checkpoint("model.ckpt")
    changed = PAST.copy()
    changed.loc[changed.date >= "2024-04-18", ["sales", "visits"]] *= 7
    points = []
    for frame in (PAST, changed):
        panel = ensemble.read_newer(frame)
        replay = Replay.at(panel, np.arange(len(panel)), np.full(len(panel), 10), 2)
        points.append(ensemble.evidence(panel, replay).points)
    np.testing.assert_array_equal(*points)


def test_explain_gives_an_effect_that_the_network_carries(model, tefn):
    model.save("model.ckpt")
    PLAN.to_csv("plan.csv", index=False)
    tefn("explain", "checkpoint=model.ckpt", "future=plan.csv", "output=why").ok()
    effects = pd.read_csv("why/effects.csv")
    assert effects[effects.input == "promo"].effect.mean() == pytest.approx(50, rel=0.15)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"static": ["visits"]}, "changes within an id"),
        ({"past": ["region"]}, "holds text"),
        ({"past": ["clicks"]}, "no column 'clicks'"),
        ({"past": ["promo"], "known": ["promo"]}, "Keep it in one"),
    ],
)
def test_a_column_that_cannot_play_its_role_is_refused(options, words):
    with pytest.raises(TefnError, match=words):
        auto(2, id_column="shop", **options).fit(PAST)
