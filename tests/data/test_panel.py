"""The panel, against plain lists of each series' values."""

import pickle

import numpy as np
import pandas as pd
import pytest

from tefn.datasets.export import ragged_panel
from tefn.reading.options import DataSettings
from tefn.reading.read import read_export

LENGTHS = 300 + np.arange(200)


@pytest.fixture(scope="module")
def frame():
    draws = np.random.default_rng(0)
    parts = [
        pd.DataFrame({"date": pd.date_range(end="2024-12-31", periods=rows), "shop": f"s{shop:03}"})
        for shop, rows in enumerate(LENGTHS)
    ]
    whole = pd.concat(parts, ignore_index=True)
    return whole.assign(units=draws.normal(50, 5, len(whole)), price=draws.random(len(whole)))


@pytest.fixture(scope="module")
def panel(frame):
    return ragged_panel(read_export(frame, DataSettings("file", known=["price"]), 7), 7)


def test_one_series_pickles_to_a_sliver_of_the_panel_and_keeps_all_that_is_its_own(panel, frame):
    packed = pickle.dumps(panel.take([150]))
    assert len(packed) < 0.02 * len(pickle.dumps(panel))
    one = pickle.loads(packed)
    rows = frame[frame.shop == "s150"]
    assert one.names([0]) == ["s150"] and one.trained.tolist() == [150]
    np.testing.assert_array_equal(one.history(0, 1000), rows.units)
    np.testing.assert_array_equal(one.history(0, 1000).index, rows.date)
    np.testing.assert_array_equal(one.covariates.values[:-7, 0], rows.price)


def test_cutting_gives_the_rows_that_slicing_each_series_would(panel, frame):
    units = [rows.to_numpy() for _, rows in frame.groupby("shop").units]
    parts = panel.before(10).tail(20).split(64)
    assert [len(part) for part in parts] == [64, 64, 64, 8]
    np.testing.assert_array_equal(
        np.concatenate([part.last(20) for part in parts]), [x[-30:-10] for x in units]
    )


def test_the_dense_table_marks_what_it_filled(panel, frame):
    table = panel.take([5, 0]).dense()
    wide = frame.pivot(index="date", columns="shop", values="units")[["s005", "s000"]].dropna(how="all")
    np.testing.assert_array_equal(table.values, wide.bfill())
    np.testing.assert_array_equal(table.observed, wide.notna())
    assert table.columns == ("s005", "s000") and list(table.times) == list(wide.index)
