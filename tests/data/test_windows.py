import dataclasses

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tefn.data.table import Scaler
from tefn.data.windows import Noise, OrderedBatches, ShuffledBatches, SplitWindows
from tefn.datasets.benchmarks import load_named
from tests.helpers import make_table

CPU = torch.device("cpu")


def counting(rows, seq_len, pred_len):
    """Windows whose values are their row numbers."""
    series = make_table(np.arange(rows)[:, None] * [1, -1])
    return SplitWindows(series, Scaler(np.zeros(2), np.ones(2), np.zeros(2, bool)), seq_len, pred_len, CPU)


@given(st.integers(200, 3000), st.integers(1, 50), st.integers(1, 20))
def test_each_split_has_every_window_whose_targets_it_holds(rows, seq_len, pred_len):
    splits = counting(rows, seq_len, pred_len)
    edges = [seq_len, int(0.7 * rows), rows - int(0.2 * rows), rows]
    for windows, start, stop in zip((splits.train, splits.val, splits.test), edges, edges[1:], strict=False):
        joined = torch.cat([torch.cat([batch.x, batch.y], 1) for batch in OrderedBatches(windows)])
        origins = np.arange(start, stop - pred_len + 1)
        expected = (origins[:, None] + np.arange(-seq_len, pred_len))[..., None] * [1, -1]
        assert np.array_equal(joined, expected)


def test_windows_are_views_of_one_tensor():
    splits = counting(500, 20, 10)
    parts = (splits.train, splits.val, splits.test)
    assert len({view.untyped_storage().data_ptr() for part in parts for view in (part.x, part.y)}) == 1


def test_training_batches_are_full_reshuffled_and_disjoint_across_processes():
    windows = counting(500, 20, 10).train  # 321 windows
    loaders = [ShuffledBatches(windows, 32, seed=0, rank=rank, world=2) for rank in range(2)]
    first, second = ([int(v) for one in loaders for batch in one for v in batch.y[:, 0, 0]] for _ in range(2))
    assert len(first) == len(set(first)) == 320
    assert first != second


def test_scaler_uses_the_population_deviation_and_spares_constant_channels():
    scaler = Scaler.fit(make_table([[1.0, 0.1], [2.0, 0.1], [6.0, 0.1], [9, 0.1], [9, 9]]))
    assert scaler.std == pytest.approx([(14 / 3) ** 0.5, 1])


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("etth1", (8449, 2785, 2785)),
        ("ettm2", (34369, 11425, 11425)),
        ("weather", (36696, 5175, 10444)),
        ("exchange", (5120, 665, 1422)),
    ],
)
def test_benchmarks_have_the_published_window_counts(benchmark_file, name, counts):
    benchmark_file(name)
    panel = load_named(name)
    series = panel.dense()
    splits = SplitWindows(series, Scaler.fit(series), 96, 96, CPU)
    assert panel.provenance.official
    assert (len(splits.train), len(splits.val), len(splits.test)) == counts


def test_noise_follows_each_windows_deviation_and_spares_the_targets():
    clean = counting(3000, 40, 5)
    noisy = dataclasses.replace(clean, noise=Noise(2, seed=0))
    pairs = [
        (OrderedBatches(s.val), OrderedBatches(s.test), ShuffledBatches(s.train, 256, seed=0))
        for s in (clean, noisy)
    ]
    for before, after in zip(*pairs, strict=True):
        plain, changed = next(iter(before)), next(iter(after))
        assert torch.equal(plain.y, changed.y)
        assert float((changed.x - plain.x).std()) == pytest.approx(2 * np.arange(40).std(), rel=0.03)
    assert torch.equal(next(iter(OrderedBatches(noisy.test))).x, next(iter(OrderedBatches(noisy.test))).x)
