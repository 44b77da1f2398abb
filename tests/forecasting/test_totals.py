"""Totals, a Total of the data's own, and bounds."""

import numpy as np
import pandas as pd
import pytest

from tefn import Forecaster, TefnError
from tests.helpers import ROOT, auto, daily


def regions(shared, count=12, rows=300):
    """Noise of deviation 10 around 100. The `shared` part of its variance is common to a region's day."""
    draws = np.random.default_rng(0)
    noise = shared**0.5 * draws.normal(size=(2, rows)).repeat(count // 2, 0)
    noise += (1 - shared) ** 0.5 * draws.normal(size=(count, rows))
    return pd.DataFrame(
        {
            "date": np.tile(pd.date_range("2024-01-01", periods=rows), count),
            "item": np.repeat([f"i{number:02}" for number in range(count)], rows),
            "region": np.repeat(["North", "South"], count * rows // 2),
            "units": 100 + 10 * noise.ravel(),
        }
    )


def fitted(frame, **options):
    return auto(14, id_column="item", limit_train_batches=5, **options).fit(frame)


@pytest.fixture(scope="module")
def model():
    return fitted(regions(0.5))


@pytest.mark.parametrize("shared", [0, 0.5, 1])
def test_a_totals_interval_is_as_wide_as_the_errors_correlation_makes_it(shared):
    totals = fitted(regions(shared)).totals(by="region")
    deviation = 10 * np.sqrt(6 + 30 * shared)
    assert (totals["units-hi-90"] - totals["units-lo-90"]).mean() == pytest.approx(3.29 * deviation, rel=0.25)


def test_days_of_a_random_walk_add_up_to_more_doubt_than_days_of_noise(model):
    walks = regions(0).assign(units=lambda table: 1000 + (table.units - 100).groupby(table.item).cumsum())
    shares = []
    for one in (model, fitted(walks)):
        total, cells = one.totals(over="all"), one.predict()
        shares.append(
            (total["units-hi-90"] - total["units-lo-90"]).sum()
            / (cells["units-hi-90"] - cells["units-lo-90"]).sum()
        )
    assert shares == pytest.approx([14**-0.5, 0.87], abs=0.13)  # for a walk, √Σk² over Σ√k


@pytest.mark.parametrize("by", [None, [], ["region"], ["REGION", "item"]])
@pytest.mark.parametrize("over", [None, "all", 5, "weekly", "MS"])
def test_point_totals_add_up_in_every_grouping(model, by, over):
    assert model.totals(by=by, over=over).units.sum() == pytest.approx(
        model.predict(point="mean").units.sum(), rel=1e-12
    )


def test_periods_have_their_dates_and_a_single_cell_keeps_its_quantiles(model):
    weeks = model.totals(by=["region"], over="weekly", quantiles=[0.95], levels=None)
    assert list(weeks) == ["region", "start", "end", "units", "units-q95"]
    assert list(weeks.region) == ["North"] * 3 + ["South"] * 3
    assert list(weeks.start.dt.day[:3]) == [27, 28, 4] and list(weeks.end.dt.day[:3]) == [27, 3, 9]
    columns = ["units", "units-lo-90", "units-hi-90"]
    np.testing.assert_allclose(model.totals()[columns], model.predict(point="mean")[columns])


def test_the_commands_write_totals_beside_their_output(model, tefn):
    model.save("model.ckpt")
    tefn("predict", "checkpoint=model.ckpt", "totals.by=[]", "totals.over=all", "output=next.parquet").ok()
    pd.testing.assert_frame_equal(pd.read_parquet("next-totals.parquet"), model.totals(by=[], over="all"))
    daily(60).assign(other=daily(60, 1).sales).to_csv("wide.csv", index=False)
    tefn("forecast", "input=wide.csv", "pred_len=7", "totals.by=[]", "point=mean").ok()
    np.testing.assert_allclose(
        pd.read_csv("forecast-totals.csv").total, pd.read_csv("forecast.csv").eval("sales + other")
    )
    tefn("backtest", "input=wide.csv", "pred_len=7", "windows=2", "totals.over=all").ok()
    replayed = pd.read_csv("backtest-totals.csv")
    assert list(replayed.sales) == pytest.approx([daily(60).sales[46:53].sum(), daily(60).sales[53:].sum()])
    assert list(replayed["sales-forecast"]) == pytest.approx([700, 700], rel=0.05)


def test_a_series_that_stopped_adds_nothing_to_later_dates():
    frame = regions(0, 2, 100).query("item == 'i00' or date < '2024-03-01'")
    assert fitted(frame).totals(by=[], over="all").units[0] == pytest.approx(1400, rel=0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "regoin"}, "Did you mean 'region'"),
        ({"over": 0}, "totals.over must"),
        ({"over": "often"}, "totals.over must"),
    ],
)
def test_a_bad_grouping_is_refused(model, options, words):
    with pytest.raises(TefnError, match=words):
        model.totals(**options)


def test_models_without_joint_errors_refuse(tefn):
    daily(60).to_csv("sales.csv", index=False)
    tefn("forecast", "input=sales.csv", "pred_len=7", "model=tefn", "totals.over=all").refuses("model=auto")
    with pytest.raises(TefnError, match="Fit with model=auto"):
        Forecaster.load(ROOT / "tests/formats/2/auto").totals(over="all")


def test_the_datas_own_totals_agree_with_their_parts_and_are_not_counted_twice(caplog):
    items = regions(0.5, 4, 60)
    subtotals = items.groupby(["date", "region"], as_index=False).units.sum().assign(item="Total")
    total = items.groupby("date", as_index=False).units.sum().assign(item="Total", region="All")
    model = auto(7, id_column=["region", "item"]).fit(pd.concat([items, subtotals, total]))
    sums = model.predict().pivot(index="date", columns=["region", "item"], values="units")
    np.testing.assert_allclose(sums["North", "Total"], sums["North", "i00"] + sums["North", "i01"])
    np.testing.assert_allclose(sums["All", "Total"], sums["North", "Total"] + sums["South", "Total"])
    np.testing.assert_allclose(model.totals(by=[]).units, sums["All", "Total"])
    assert "exact sum" not in caplog.text
    model.predict(point="median")
    assert "exact sum" in caplog.text


def test_a_total_column_agrees_too():
    frame = daily(60).assign(other=daily(60, 1).sales).eval("Total = sales + other")
    forecast = auto(7).fit(frame).predict()
    np.testing.assert_allclose(forecast.Total, forecast.sales + forecast.other)


@pytest.mark.parametrize("name", ["auto", "tefn"])
def test_bounds_hold_for_the_point_the_quantiles_and_the_totals(name, caplog):
    frame = daily(200).assign(sales=lambda table: (table.sales - 10 + table.index / 10).clip(upper=100))
    model = Forecaster(pred_len=14, model=name).fit(frame)
    assert model.predict()["sales-hi-90"].max() > 100
    assert model.predict(bounds=(0, 100), quantiles=[0.995], point="mean").iloc[:, 1:].max().max() == 100
    assert "beyond the bounds" not in caplog.text
    if name == "auto":
        assert (
            model.totals(over=7, bounds=(None, 100), quantiles=[0.995]).iloc[:, 2:].max().max() <= 700 + 1e-9
        )
    assert (
        model.predict(bounds=(95, None)).iloc[:, 1:].min().min() == 95 and "beyond the bounds" in caplog.text
    )


@pytest.mark.parametrize("bounds", [100, (1, 0), ("a", 2), (0, 1, 2), (0, np.nan)])
def test_bad_bounds_are_refused(model, bounds):
    with pytest.raises(TefnError, match="bounds must"):
        model.predict(bounds=bounds)


def with_sum(name, items=("a", "b", "c")):
    parts = pd.concat([daily(70, seed).assign(item=item) for seed, item in enumerate(items)])
    whole = parts.groupby("date", as_index=False).sales.sum().assign(item=name)
    return pd.concat([parts, whole], ignore_index=True)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (with_sum("All").drop(67), {}),
        (with_sum("All").drop([68, 69]), {}),
        (with_sum("All"), {"exclude": "2022-03-05/2022-03-13"}),
        (with_sum("All", ("All Bran", "b", "c")), {}),
        (with_sum("All stores"), {}),
    ],
    ids=["gap", "early end", "excluded", "part named alike", "longer name"],
)
def test_a_sum_is_not_counted_twice_whatever_its_parts_lack(frame, options):
    total = auto(7, **options).fit(frame).totals(by=[], over="all")
    assert total.sales.item() == pytest.approx(7 * 300, rel=0.15)


def test_a_new_product_adds_to_a_total_and_does_not_borrow_from_it():
    planned = pd.DataFrame({"date": pd.date_range("2022-03-14", periods=7), "item": "new"})
    sales = auto(7).fit(pd.concat([with_sum("Total"), planned])).predict().groupby("item").sales.mean()
    assert sales["new"] == pytest.approx(100, rel=0.15)
    assert sales["Total"] == pytest.approx(sales.drop("Total").sum())
