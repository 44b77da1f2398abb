"""TEFN+'s `period=auto`: the training rows propose a cycle, and validation confirms a doubtful one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from tefn.data.calendar import step_numbers
from tefn.data.table import DenseTable, Scaler
from tefn.data.windows import SplitWindows
from tefn.training.direct.shared import fit_length

LEAST_CYCLES = 4  # in the training rows
STEADY = 30  # cycles in the training rows. A profile from n of them adds 1/n of the noise to a forecast.
LONGEST = 1440  # steps: the model keeps a row of weights for each
LEAST_GAIN = 0.02  # the share of held-out variance that a period must explain beyond a shorter one


def profile(values: np.ndarray, phases: np.ndarray, period: int) -> np.ndarray:
    """[period, channels]: the mean at each phase of what a moving average over one period leaves.

    NaN in `values` is skipped.
    """
    means = pd.DataFrame(_detrended(values, period)).groupby(phases).mean()
    return means.reindex(range(period)).fillna(0).to_numpy()


def without_cycle(table: DenseTable, scaler: Scaler, period: int) -> tuple[DenseTable, np.ndarray]:
    """The series less its training rows' profile, and that profile in standardised units."""
    rows, phases = table.split.train, step_numbers(table.times, table.freq) % period
    means = profile(_real_training_rows(table, scaler), phases[:rows], period)
    rest = table.values - means[phases] * scaler.std
    if table.observed is not None:  # a long gap stays flat, where it would now hold the cycle upside down
        steps = np.arange(len(rest))[:, None]
        last_real = np.maximum.accumulate(np.where(table.observed, steps, -period), 0)
        rest = np.take_along_axis(rest, np.minimum(steps, last_real + period), 0)
    return replace(table, values=rest), means


def find_period(table: DenseTable, least_cycles: int = LEAST_CYCLES) -> int:
    """The period whose profile, fitted on two thirds of the training rows, best predicts the last third.

    The candidates are the calendar's cycles and the spectrum's strongest peak. It is 1 if none helps, or
    if there are no dates to take a phase from.
    """
    if not table.dated:
        return 1
    rows = table.split.train
    values = _real_training_rows(table, Scaler.fit(table))
    steps, longest = step_numbers(table.times[:rows], table.freq), min(LONGEST, rows // least_cycles)
    candidates = {period for period in (*table.freq.seasons, _peak(values, longest)) if 1 < period <= longest}
    if not candidates:
        return 1
    cut, rest = 2 * rows // 3, _detrended(values, max(candidates))
    held_out = np.ma.masked_invalid(rest[cut:])
    if not held_out.count():
        return 1
    unit = np.maximum(held_out.var(0), 1e-12)
    best, lowest = 1, float(((held_out**2).mean(0) / unit).mean())
    for period in sorted(candidates):
        fitted = profile(values[:cut], steps[:cut] % period, period)[steps[cut:] % period]
        # No one channel may count against a period for more than its whole variance.
        error = float(np.minimum(((held_out - fitted) ** 2).mean(0) / unit, 2).mean())
        if error < lowest * (1 - LEAST_GAIN):
            best, lowest = period, error
    return best


def choose_period(table: DenseTable, seq_len: int, pred_len: int) -> int:
    """The training rows' period, if they hold it often or it beats the best one that they do hold often.

    A long profile can win on the training rows by a slow wave that the look-back shows anyway, and then
    only its noise is new. So the judge is a linear fit to what each profile leaves.
    """
    proposed = find_period(table)
    if proposed == 1 or proposed * STEADY <= table.split.train:
        return proposed
    targets = table if table.targets is None else table.select(table.targets)
    scaler = Scaler.fit(targets)

    def linear_error(period: int) -> float:
        rest = without_cycle(targets, scaler, period)[0]
        return fit_length(SplitWindows(rest, scaler, seq_len, pred_len, torch.device("cpu")), seq_len).val_mse

    return min(find_period(table, STEADY), proposed, key=linear_error)


def _real_training_rows(table: DenseTable, scaler: Scaler) -> np.ndarray:
    """Standardised, with NaN where a value was filled in."""
    values = scaler.scale(table.values[: table.split.train])
    return values if table.observed is None else np.where(table.observed[: len(values)], values, np.nan)


def _detrended(values: np.ndarray, period: int) -> np.ndarray:
    return values - pd.DataFrame(values).rolling(period, center=True, min_periods=1).mean().to_numpy()


def _peak(values: np.ndarray, longest: int) -> int:
    if longest < 2:
        return 1
    power = (np.abs(np.fft.rfft(np.nan_to_num(_detrended(values, longest)), axis=0)) ** 2).mean(1)
    first = -(-len(values) // longest)
    return round(len(values) / (first + int(power[first:].argmax()))) if first < len(power) else 1
