"""Whether the differences in a comparison are more than chance. SciPy is imported only to run a test."""

import functools
import importlib.util
import math
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from tefn.analysis.style import GREY, VERMILION, plain
from tefn.files import WINDOW_ERRORS

LEVEL = 0.05
ROW = ["data set", "horizon"]
# Errors persist beyond the windows' overlap, so only the slowest swings tell how far their mean may be off.
MOST_COSINES = 8
HORIZONS_PER_COSINE = 1.4
SMALLEST_P = 1e-12
MARK_NOTE = (
    "* The best model is significantly ahead of every other in its row, at the 5% level. The paired test "
    "allows for overlapping windows, the spread over seeds, the choice of the best and the number of rows."
)
NO_SCIPY = "The tests of significance and the critical-difference figure need: pip install 'tefn[stats]'"


class Untestable(Exception):
    """A row cannot be tested. The message says why."""


def has_scipy() -> bool:
    """Tell whether the extra `stats` is installed."""
    return importlib.util.find_spec("scipy") is not None


def paired_p_value(first: np.ndarray, second: np.ndarray, horizon: int) -> float:
    """Give the two-sided p-value for equal expected errors of two models, each [seeds, windows].

    The gap is uncertain through the test period and through each model's seeds. Each of these three has a
    Student's t margin, and the margins add in squares. Welch's pooled degrees of freedom would reject too
    often, with as few of them as there are here.
    """
    from scipy import fft, optimize, special

    gaps = first.mean(0) - second.mean(0)
    cosines = int(np.clip(len(gaps) / horizon / HORIZONS_PER_COSINE, 1, MOST_COSINES))
    swings = fft.dct(gaps, norm="ortho")[1 : cosines + 1]
    period_variance = np.mean(swings**2) / len(gaps) / _damping(len(gaps), horizon, cosines)
    seed_variances = [errors.mean(1).var(ddof=1) / len(errors) for errors in (first, second)]
    variances = np.array([period_variance, *seed_variances])
    degrees = np.array([cosines, len(first) - 1, len(second) - 1])

    def excess(log_p: float) -> float:
        """Give the squared gap less the squared margin at this level."""
        quantiles = special.stdtrit(degrees, math.exp(log_p) / 2)
        return gaps.mean() ** 2 - quantiles**2 @ variances

    if excess(0) <= 0:
        return 1.0
    if excess(math.log(SMALLEST_P)) >= 0:
        return SMALLEST_P
    return math.exp(optimize.brentq(excess, math.log(SMALLEST_P), 0))


@functools.cache
def _damping(windows: int, horizon: int, cosines: int) -> float:
    """Give the share of the mean's variance that the cosines keep, if each window averages `horizon` rows."""
    waves = np.cos(np.pi * np.outer(np.arange(cosines + 1), np.arange(windows) + 0.5) / windows)
    variances = [np.sum(np.convolve(wave, np.ones(horizon)) ** 2) / np.sum(wave**2) for wave in waves]
    return float(np.mean(variances[1:]) / variances[0])


def lead_p_value(models: Sequence[np.ndarray], horizon: int) -> float:
    """Give the p-value for the claim that the model with the lowest error is better than all the others.

    It must beat each of them, so the largest one-sided p-value counts. Any of the models could have come
    first, so that is multiplied by their number.
    """
    best, *rivals = sorted(models, key=lambda errors: errors.mean())
    one_sided = max(paired_p_value(best, rival, horizon) for rival in rivals) / 2
    return min(1.0, one_sided * len(models))


def holm(p_values: pd.Series) -> pd.Series:
    """Correct p-values for their number, by Holm's method."""
    ordered = p_values.sort_values()
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)


def tested(cells: pd.DataFrame) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Test each row of a comparison. Give its cells with the outcome, and the notes for under the table.

    Each row's best cell gets `p_value`, `p_corrected` and `significant`, or else the reason `not_tested`.
    """
    p_values = {}
    reasons = {}
    rows = [row for _, row in cells.groupby(ROW) if len(row) > 1]
    for row in rows:
        best = row["test/mse"].idxmin()
        try:
            p_values[best] = lead_p_value(_row_errors(row), int(row.horizon.iloc[0]))
        except Untestable as reason:
            reasons[best] = str(reason)
    uncorrected = pd.Series(p_values, dtype=float)
    corrected = holm(uncorrected)
    cells = cells.assign(
        p_value=uncorrected,
        p_corrected=corrected,
        significant=corrected <= LEVEL,
        not_tested=pd.Series(reasons, dtype=object),
    )
    notes = [MARK_NOTE] if p_values else []
    for why, part in cells.groupby("not_tested"):
        names = ", ".join(part["data set"] + " at " + part.horizon.astype(str))
        notes.append(f"Not tested for significance ({'any row' if len(part) == len(rows) else names}): {why}")
    if rows and not has_scipy():
        notes.append(NO_SCIPY)
    return cells, tuple(notes)


def _row_errors(row: pd.DataFrame) -> list[np.ndarray]:
    """Read the errors [seeds, windows] of each model in a row, or say why it cannot be tested."""
    if len(single := row.label[row.seeds < 2]):
        who = "each model" if len(single) == len(row) else ", ".join(sorted(single))
        raise Untestable(f"there is only one seed of {who}. Sweep over seed=1,2,3.")
    models = [
        [_window_errors(folder, label) for folder in folders]
        for label, folders in zip(row.label, row.folders, strict=True)
    ]
    lengths = {len(errors) for seeds in models for errors in seeds}
    if len(lengths) > 1:
        raise Untestable("the runs were scored on different windows. Run them again with force=true.")
    if lengths.pop() <= HORIZONS_PER_COSINE * row.horizon.iloc[0]:
        raise Untestable("the test windows overlap too much. Use a longer test split or a shorter horizon.")
    if not has_scipy():
        raise Untestable("SciPy is not installed.")
    return [np.stack(seeds) for seeds in models]


def _window_errors(folder: Path, label: str) -> np.ndarray:
    """Read a run's window errors, weighted by their real values so that their mean is its test MSE."""
    try:
        with (folder / WINDOW_ERRORS).open("rb") as file, np.load(file) as saved:
            counts = saved["count"].astype(float)
            return np.where(counts > 0, saved["mse"], 0) * counts / counts.mean()
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile) as error:
        raise Untestable(
            f"a run of {label} has no readable {WINDOW_ERRORS}, which older versions did not write. "
            "Run it again with force=true."
        ) from error


class MeanRanks(NamedTuple):
    """The models' ranks over several data sets, with Friedman's test and Nemenyi's critical difference."""

    ranks: pd.Series  # by model, the best first
    data_sets: int
    p_value: float
    critical_difference: float

    @property
    def caption(self) -> str:
        """The tests' outcome, in a line."""
        return (
            f"Mean rank over {self.data_sets} data sets. Friedman's p = {self.p_value:.2g}, "
            f"Nemenyi's critical difference {self.critical_difference:.2f}."
        )

    def groups(self) -> list[tuple[float, float]]:
        """Give the lowest and highest rank of each largest group that the tests cannot tell apart."""
        reach = self.critical_difference if self.p_value <= LEVEL else math.inf
        lowest_of: dict[float, float] = {}
        for rank in self.ranks:
            alike = self.ranks[self.ranks.between(rank, rank + reach)]
            if len(alike) > 1:
                lowest_of.setdefault(alike.max(), rank)
        return [(lowest, highest) for highest, lowest in lowest_of.items()]


def mean_ranks(cells: pd.DataFrame) -> MeanRanks | None:
    """Rank three or more models on the rows that have them all, if those span two or more data sets.

    A data set counts once, since its horizons share their test rows and are no independent evidence.
    """
    errors = cells.pivot(index=ROW, columns="label", values="test/mse").dropna()
    ranks = errors.rank(axis=1).groupby("data set").mean().rank(axis=1)
    data_sets, models = ranks.shape
    if data_sets < 2 or models < 3 or not has_scipy():
        return None
    from scipy import stats

    all_tied = (ranks.nunique(axis=1) == 1).all()
    p_value = 1.0 if all_tied else stats.friedmanchisquare(*ranks.to_numpy().T).pvalue
    quantile = stats.studentized_range.ppf(1 - LEVEL, models, math.inf)
    critical_difference = quantile * math.sqrt(models * (models + 1) / (12 * data_sets))
    return MeanRanks(ranks.mean().sort_values(), data_sets, p_value, critical_difference)


def critical_difference_figure(result: MeanRanks) -> Figure:
    """Draw the models along an axis of mean ranks, with a bar across those that cannot be told apart."""
    models = len(result.ranks)
    groups = result.groups()
    on_left = math.ceil(models / 2)
    depth = 0.5 * len(groups) + on_left + 0.5
    figure = Figure(figsize=(9, 1.4 + 0.28 * depth), layout="constrained")
    axes = figure.subplots()
    for place, (label, rank) in enumerate(result.ranks.items()):
        left = place < on_left
        edge = 1 if left else models
        height = 0.5 * len(groups) + (place + 1 if left else models - place)
        axes.plot([rank, rank, edge], [0, height, height], color=GREY, lw=1, clip_on=False)
        axes.annotate(
            f"{plain(label)} ({rank:.2f})",
            (edge, height),
            xytext=(-5 if left else 5, 0),
            textcoords="offset points",
            ha="right" if left else "left",
            va="center",
        )
    for number, ends in enumerate(groups, 1):
        axes.plot(ends, [0.5 * number] * 2, color=VERMILION, lw=4, marker="s", ms=3, clip_on=False)
    axes.set(xlim=(1, models), ylim=(depth, 0), xticks=range(1, models + 1), yticks=[])
    axes.xaxis.tick_top()
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    axes.set_xlabel("mean rank (1 is best); a bar joins models that do not differ at the 5% level")
    figure.suptitle(result.caption, fontsize=11)
    return figure
