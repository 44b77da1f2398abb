"""The tests of significance, on simulated forecasts and against independent calculations."""

import itertools
import math
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.stats.multitest import multipletests

from tefn.analysis.report import significance
from tefn.analysis.report.significance import LEVEL, holm, lead_p_value, mean_ranks, paired_p_value
from tefn.files import WINDOW_ERRORS


def simulated(rng, windows, horizon, persistence, seed_spread, models=2, seeds=3):
    """Give equally good models' window MSEs, each [seeds, windows].

    A model's error at a row is an AR(1) process that all share plus one of its own. A window averages
    `horizon` rows, so it shares all but one with the next. A seed scales all of its run's errors.
    """
    warm_up = 1000
    shocks = rng.normal(size=(models + 1, warm_up + windows + horizon))
    shared, *own = signal.lfilter([math.sqrt(1 - persistence**2)], [1, -persistence], shocks)[:, warm_up:]
    sums = np.cumsum((shared + 0.3 * np.array(own)) ** 2, axis=1)
    mse = (sums[:, horizon:] - sums[:, :-horizon]) / horizon
    return list(mse[:, None] * (1 + seed_spread * rng.normal(size=(models, seeds, 1))))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("windows", "horizon", "persistence", "seed_spread", "models", "seeds"),
    [
        (2785, 96, 0.9, 0, 2, 3),
        (2785, 96, 0.995, 0, 2, 3),
        (2545, 336, 0.99, 0, 2, 3),
        (2161, 720, 0.5, 0, 2, 3),
        (2161, 720, 0.995, 0, 2, 3),
        (2161, 720, 0.99, 0.03, 2, 3),
        (2785, 96, 0.5, 0.1, 2, 2),
        (2785, 96, 0.5, 0.1, 2, 5),
        (2785, 96, 0.99, 0, 5, 3),
    ],
)
def test_equal_models_are_seldom_called_different(windows, horizon, persistence, seed_spread, models, seeds):
    rng = np.random.default_rng(0)
    trials = (simulated(rng, windows, horizon, persistence, seed_spread, models, seeds) for _ in range(1000))
    share = np.mean([lead_p_value(errors, horizon) <= LEVEL for errors in trials])
    assert share <= 0.07


@pytest.mark.parametrize(("windows", "horizon", "gap"), [(2785, 96, 0.25), (2161, 720, 0.5)])
def test_a_clear_gap_is_found(windows, horizon, gap):
    rng = np.random.default_rng(0)
    trials = (simulated(rng, windows, horizon, 0.9, 0.01) for _ in range(200))
    share = np.mean([lead_p_value([best, rival * (1 + gap)], horizon) <= LEVEL for best, rival in trials])
    assert share >= 0.85


def test_with_seeds_as_the_only_spread_it_is_students_test():
    means = np.array([1.1, 1.3, 1.25, 1.4])
    p_value = paired_p_value(np.tile(means[:, None], 500), np.ones((2, 500)), 24)
    assert p_value == pytest.approx(stats.ttest_1samp(means, 1).pvalue)
    assert paired_p_value(np.ones((2, 500)), np.ones((2, 500)), 24) == 1


def test_the_best_must_beat_every_rival_and_pays_for_being_picked():
    best, near, far = simulated(np.random.default_rng(1), 2000, 24, 0.5, 0.01, models=3)
    near = near * 1.1
    expected = paired_p_value(best, near, 24) / 2 * 3
    assert lead_p_value([far * 2, near, best], 24) == pytest.approx(expected)


def test_holms_correction_is_that_of_statsmodels():
    p_values = pd.Series([0.04, 0.001, 0.6, 0.03, 0.7])
    np.testing.assert_allclose(holm(p_values).sort_index(), multipletests(p_values, method="holm")[1])


@pytest.fixture
def cells(tmp_path):
    """Two models with three seeds each, far apart on one data set and equal on another."""
    rng = np.random.default_rng(2)
    rows = []
    for data, gap in (("apart", 2), ("equal", 1)):
        first, second = simulated(rng, 1000, 24, 0.5, 0.01)
        for label, errors in (("a", first), ("b", second * gap)):
            folders = [tmp_path / f"{data}-{label}-{seed}" for seed in range(3)]
            for folder, mse in zip(folders, errors, strict=True):
                folder.mkdir()
                np.savez(folder / WINDOW_ERRORS, mse=mse, count=np.full(1000, 24))
            rows.append([data, 24, label, errors.mean(), 3, folders])
    return pd.DataFrame(rows, columns=["data set", "horizon", "label", "test/mse", "seeds", "folders"])


def test_only_a_real_lead_is_significant_and_the_rows_are_corrected_for(cells):
    result, notes = significance.tested(cells)
    assert result.significant.eq(True).tolist() == [True, False, False, False]
    assert result.p_corrected[0] == pytest.approx(2 * result.p_value[0])
    assert notes == (significance.MARK_NOTE,)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("missing", "a run of b has no readable"),
        ("cut", "a run of b has no readable"),
        ("shorter", "different windows"),
        ("seed", "only one seed of b"),
        ("horizon", "overlap too much"),
    ],
)
def test_a_row_that_cannot_be_tested_says_why(cells, fault, reason):
    file = cells.folders[1][0] / WINDOW_ERRORS
    if fault == "missing":
        file.unlink()
    elif fault == "cut":
        file.write_bytes(file.read_bytes()[:100])
    elif fault == "shorter":
        np.savez(file, mse=np.ones(9), count=np.ones(9))
    elif fault == "seed":
        cells.loc[1, "seeds"] = 1
    else:
        cells.loc[:1, "horizon"] = 900
    result, notes = significance.tested(cells)
    assert reason in result.not_tested[0]
    assert "apart at" in notes[1] and reason in notes[1]
    assert result.p_value[:2].isna().all() and result.p_value[2:].notna().any()


def test_without_scipy_a_note_gives_the_install_command(cells, monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy", None)
    result, notes = significance.tested(cells)
    assert result.p_value.isna().all()
    assert "pip install 'tefn[stats]'" in notes[-1]
    assert mean_ranks(ordered(10)) is None


def ordered(data_sets, horizons=(96,)):
    """Give four models that come in the same order everywhere."""
    rows = itertools.product(range(data_sets), horizons, enumerate("abcd"))
    table = [(f"data {data}", horizon, label, error) for data, horizon, (error, label) in rows]
    return pd.DataFrame(table, columns=["data set", "horizon", "label", "test/mse"])


@pytest.mark.parametrize("horizons", [(96,), (96, 192, 336)])
def test_mean_ranks_count_each_data_set_once(horizons):
    result = mean_ranks(ordered(14, horizons))
    assert result.ranks.to_dict() == {"a": 1, "b": 2, "c": 3, "d": 4}
    assert result.p_value == pytest.approx(stats.chi2.sf(14 * 3, 3))
    # 2.569 is Nemenyi's tabulated value for four models at the 5% level.
    assert result.critical_difference == pytest.approx(2.569 * math.sqrt(4 * 5 / (6 * 14)), rel=1e-3)
    assert result.groups() == [(1, 2), (2, 3), (3, 4)]
    assert result._replace(p_value=0.2).groups() == [(1, 4)]


def test_mean_ranks_need_several_data_sets_and_allow_ties():
    assert mean_ranks(ordered(1, (96, 192))) is None
    assert mean_ranks(ordered(3).assign(**{"test/mse": 1.0})).p_value == 1
