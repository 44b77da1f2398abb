"""What rows mean: ids, periods, opening times and codes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tefn import TefnError
from tefn.data.opening import in_words
from tefn.reading import options as limits
from tefn.reading.grid.assemble import Expected
from tefn.reading.options import DataSettings
from tefn.reading.read import parse, read_aligned, read_steps


def read(frame, **options):
    return read_steps(parse(frame, DataSettings("file", **options)))


def series(panel):
    """Each id's first column by time."""
    found = {}
    for id_, key in enumerate(panel.keys):
        times = panel.clock.times(np.arange(panel.starts[id_], panel.ends[id_]), panel.lags[id_])
        found[key] = pd.Series(panel.values[panel.offsets[id_] : panel.offsets[id_ + 1], 0], times)
    return found


def assert_same(one, other):
    assert list(one) == list(other)
    for key in one:
        assert list(one[key].index) == list(other[key].index)
        np.testing.assert_allclose(one[key], other[key])


def following(panel, steps):
    return list(panel.clock.times(panel.ends.max() + np.arange(steps)))


def shops(seed, stores=("north", "south", "west")):
    """Ragged daily series of whole numbers, for each store and item."""
    rng, parts = np.random.default_rng(seed), []
    for store in stores:
        for item in (11, 12):
            dates = pd.date_range("2024-01-01", periods=80)[rng.integers(20) : rng.integers(60, 81)]
            sold = rng.integers(1, 300, len(dates))
            parts.append(pd.DataFrame({"date": dates, "store": store, "item": item, "sold": sold}))
    return pd.concat(parts, ignore_index=True)


def one(times, values=None):
    values = np.random.default_rng(0).normal(50, 5, len(times)).round(1) if values is None else values
    return pd.DataFrame({"time": times, "value": values})


@given(st.integers(0, 999))
def test_shuffling_rows_and_renaming_ids_leave_the_panel_the_same(seed):
    frame = shops(seed)
    expected = {key: rows.set_index("date").sold for key, rows in frame.groupby(["store", "item"])}
    assert len(read(frame).values) == len(frame)
    assert_same(series(read(frame.sample(frac=1, random_state=seed))), expected)
    renamed = series(read(frame.assign(store=frame.store.map({"north": 903, "south": 902, "west": 901}))))
    names = {903: "north", 902: "south", 901: "west"}
    assert_same(dict(sorted(((names[key[0]], key[1]), rows) for key, rows in renamed.items())), expected)


@given(st.integers(0, 999))
def test_splitting_a_days_total_into_transactions_leaves_the_panel_the_same(seed):
    frame, rng = shops(seed), np.random.default_rng(seed)
    parts = rng.integers(1, 5, len(frame))
    split = frame.loc[frame.index.repeat(parts)].assign(sold=np.repeat(frame.sold / parts, parts))
    options = {"id_column": ["store", "item"], "frequency": "D", "aggregate": "sum"}
    assert_same(
        series(read(split.sample(frac=1, random_state=seed), **options)), series(read(frame, **options))
    )


def test_columns_that_merely_vary_are_not_ids():
    frame = shops(0, ["north"]).drop(columns="store")
    frame = frame.assign(weekday=frame.date.dt.day_name(), promo=frame.sold % 2, region="all")
    assert list(read(frame).ids) == ["item"] and read(frame).columns == ("sold", "promo")
    assert list(read(frame, id_column=[]).ids) == []
    orders = frame.assign(customer=[f"c{n % 40}" for n in range(len(frame))]).drop(columns="item")
    assert list(read(orders, aggregate="sum").ids) == []


@pytest.mark.parametrize(
    ("name", "stores"),
    [
        ("ages", ["0-14", "15-64", "65+"]),
        ("account", ["1.1", "1.2", "2.1"]),
        ("zip", ["00999", "01234", "1234x"]),
        ("sku", ["DEC-10", "MAR-01", "MAR-02"]),
    ],
)
def test_ids_that_look_like_numbers_or_dates(name, stores):
    frame = shops(0, stores).rename(columns={"store": name})[[name, "item", "date", "sold"]]
    assert_same(
        series(read(frame)), {k: rows.set_index("date").sold for k, rows in frame.groupby([name, "item"])}
    )


def test_amounts_that_repeat_are_no_ids():
    days = pd.date_range("2024-01-01", periods=200).repeat(4)
    panel = read(pd.DataFrame({"date": days, "paid": np.random.default_rng(0).integers(1, 50, 800) + 0.99}))
    assert panel.columns == ("paid",) and panel.ids.columns.empty


def test_a_file_of_several_pieces_is_read_like_a_small_one(tmp_path):
    ids, days = [f"product{n:04}" for n in range(800)], pd.date_range("2024-01-01", periods=100)
    frame = pd.MultiIndex.from_product([ids, days], names=["sku", "date"]).to_frame(index=False)
    values = np.arange(len(frame)) / 4 + 10**6
    text = frame.assign(sold=values).to_csv(index=False).replace("sku,", '"sku",')
    (path := tmp_path / "many.csv").write_text(text.replace(",1019000.0", ",\u00a01019000.0 "), "utf-8")
    panel = read(path)
    assert list(panel.ids.sku) == ids and set(panel.lengths) == {100}
    assert np.array_equal(panel.values[:, 0], values)


def test_one_of_several_id_columns_may_be_blank():
    frame = shops(0, ["", "north"])
    assert read(frame).keys == [("(blank)", 11), ("(blank)", 12), ("north", 11), ("north", 12)]
    with pytest.raises(TefnError, match=r"row 1 .*'store' is empty"):
        read(frame, id_column="store")


def test_a_mistyped_id_is_named(caplog):
    frame = shops(0)
    frame.loc[30, "store"] = "north."
    assert len(read(frame).ids) == 7 and "single row for 'north./11'" in caplog.text


def test_transactions_add_up_amounts_and_refunds_but_not_labels(caplog):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=30).repeat(20)
    amounts = rng.choice([9.99, 49.99, 99.99, -99.99], 600, p=[0.5, 0.3, 0.18, 0.02])
    frame = one(days, amounts).assign(order_id=rng.permutation(600), till=rng.choice(["a", "b"], 600))
    panel = read(frame, aggregate="sum", id_column=[])
    assert panel.columns == ("value",) and "whatever" not in caplog.text
    np.testing.assert_allclose(panel.values[:, 0], amounts.reshape(30, 20).sum(1))
    assert read(frame, aggregate="sum").ids.columns.empty and "whatever their 'till'" in caplog.text


@pytest.mark.parametrize("other", ["CAFÉ NORD", "Café  Nord", "Cafe\u0301 Nord"])
def test_spellings_of_an_id_are_never_silently_two_series(caplog, other):
    frame = shops(1, ["Café Nord", "south"])
    clean = series(read(frame))
    frame.loc[5:15, "store"] = other
    assert_same(series(read(frame)), clean)
    assert "taken as one id" in caplog.text
    assert len(read(shops(1, ["Café Nord", other])).ids) == 4 and "stay separate" in caplog.text


def test_weekly_series_keep_their_own_weekdays():
    times = {
        name: pd.date_range("2024-01-01", periods=20, freq=f"W-{name}") for name in ("MON", "THU", "SAT")
    }
    panel = read(pd.concat(one(dates).assign(shop=name) for name, dates in times.items()), id_column="shop")
    assert {key[0]: list(rows.index) for key, rows in series(panel).items()} == {
        k: list(v) for k, v in times.items()
    }


@pytest.mark.parametrize("how", ["sum", "mean", "last"])
@pytest.mark.parametrize("step", ["6h", "D", "W", "W-WED", "MS", "ME", "QS", "QE-NOV"])
def test_resampling_agrees_with_pandas_and_drops_unfinished_periods(caplog, step, how):
    frame = one(pd.date_range("2023-02-14 08:00", "2024-04-12 14:00", freq="2h"))
    expected = frame.set_index("time").value.resample(step).agg(how)[1:-1]
    assert_same(
        series(read(frame.sample(frac=1, random_state=0), frequency=step, aggregate=how)), {(): expected}
    )
    assert caplog.text.count("only in part") == 2


def test_whole_months_of_business_days_are_kept_and_bad_steps_are_refused():
    frame = one(pd.bdate_range("2023-04-01", "2024-03-31"))  # both ends fall on a weekend
    assert len(read(frame, frequency="monthly", aggregate="sum").values) == 12
    with pytest.raises(TefnError, match="pandas alias"):
        read(frame, frequency="often")
    with pytest.raises(TefnError, match="cannot be split"):
        read(one(pd.date_range("2020", periods=30, freq="MS")), frequency="D")


def test_zeros_run_to_the_files_last_day():
    frame = shops(3)
    assert set(read(frame, fill="zero").ends) == {read(frame).ends.max()}
    assert read(frame, fill="zero").values.sum() == frame.sold.sum()


@pytest.mark.parametrize(
    ("step", "is_open", "seasons"),
    [
        ("D", lambda t: ~t.day_of_week.isin([4, 5]), [5]),
        ("D", lambda t: t.day_of_week.isin([0, 2, 4]), [3]),
        ("h", lambda t: (t.hour >= 6) & (t.hour < 22), [16, 112]),
        ("h", lambda t: (t.hour >= 8) & (t.hour < np.array([18] * 5 + [12, 0])[t.day_of_week]), [54]),
        ("30min", lambda t: (t.day_of_week < 5) & t.hour.isin([9, 10, 11, 13, 14]), [10, 50]),
    ],
)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_opening_times_survive_holes_and_strays_and_are_continued(step, is_open, seasons, zone):
    times = pd.date_range("2024-01-01", "2024-06-30", freq=step, tz=zone)
    past, opened = times < pd.Timestamp("2024-05-11", tz=zone), np.asarray(is_open(times))
    kept = times[past & opened].delete([3, 17, 18]).union(times[past & ~opened][[4, 21]])
    panel = read(one(kept))
    assert panel.clock.freq.seasons == seasons and len(panel.values) == (past & opened).sum()
    assert following(panel, 20) == list(times[~past & opened][:20])


@given(st.integers(0, 999), st.sampled_from(["D", "h"]), st.integers(20, 600))
def test_gaps_at_random_close_nothing(seed, step, rows):
    times = pd.date_range("2024-01-06", periods=rows, freq=step)
    assert not read(one(times[np.random.default_rng(seed).random(rows) > 0.2])).clock.freq.opening


@pytest.mark.parametrize(
    ("hours", "words"), [([8, 12, 18], "08:00 to 18:00"), ([22, 23, 0], "22:00 to 00:00")]
)
def test_a_few_readings_a_day(hours, words):
    times = pd.date_range("2024-01-01", periods=24 * 42, freq="h")
    times = times[times.hour.isin(hours)]
    panel = read(one(times[:-6]))
    assert following(panel, 6) == list(times[-6:]) and words in in_words(panel.clock.freq)
    short = read_aligned(one(times[:4]), DataSettings("file"), expected=Expected(panel.clock.freq)).dense()
    assert short.freq == panel.clock.freq and list(short.times) == list(times[:4])


def test_a_day_that_has_lately_opened_is_open():
    times = pd.date_range("2023-01-02", periods=364)
    assert not read(one(times[(times.day_of_week < 6) | (times > "2023-12-01")])).clock.freq.opening


@pytest.mark.parametrize(
    ("low", "high", "odd", "cells", "missing"),
    [
        *[(-10, 35, code, 1, True) for code in (-9999, -999, -99.99, -99, 9999, 999.9, -6999, 2.0**120)],
        (2, 1400, -200, 9, True),
        (0, 20_000, -999, 1, True),
        (-10, 35, -200, 9, True),
        (-10, 35, -200, 1, False),
        (-300, 300, -200, 9, False),
        (40, 60, 5000, 4, False),
        (40, 60, 0, 30, False),
        (900, 980, 999, 5, False),
        (0, 20, -1, 5, False),
    ],
)
def test_codes_are_missing_and_spikes_and_zeros_are_not(low, high, odd, cells, missing):
    values = np.random.default_rng(0).uniform(low, high, 200)
    values[-cells:] = odd
    frame = one(pd.date_range("2024", periods=200), values.astype("float32"))
    assert np.isnan(read(frame).values).sum() == cells * missing and len(read(frame).values) == 200
    assert not np.isnan(read(frame, missing=[]).values).any()
    assert np.isnan(read(frame, missing=[odd]).values).sum() == cells


def test_a_code_is_found_in_a_small_shop_beside_a_large_one():
    frame = shops(0).assign(sold=lambda f: f.sold * np.where(f.store == "west", 101, 1))
    frame.loc[[3, len(frame) - 3], "sold"] = 9999
    assert np.isnan(read(frame).values).sum() == 1


def test_a_column_of_codes_is_left_out_and_one_that_ends_in_codes_is_kept(caplog):
    frame = one(pd.date_range("2024", periods=60)).assign(dead=-9999, coded=5.0, late=6.0, gone=7.0)
    frame.loc[40:, "coded"], frame.loc[57:, "late"], frame.loc[40:, "gone"] = -999, np.nan, np.nan
    table = read_aligned(frame, DataSettings("file"), horizon=7).dense()
    assert table.columns == ("value", "coded", "late") and table.values[-1, 1:].tolist() == [5, 6]
    assert table.observed.sum(0).tolist() == [60, 40, 57] and "empty" not in caplog.text
    assert "'late' (last 2024-02-26)" in caplog.text and "left out 'gone' (last 2024-02-09)" in caplog.text


def test_the_limit_on_channels_holds_only_for_a_dense_table(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CHANNELS", 5)
    assert len(read(shops(0)).ids) == 6
    with pytest.raises(TefnError, match=r"6 series.*model=auto"):
        read_aligned(shops(0), DataSettings("file"))
