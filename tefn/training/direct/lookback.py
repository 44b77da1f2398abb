"""`seq_len=auto`: choosing the look-back on validation."""

import logging
import math

import torch

from tefn.data.table import DenseTable, Scaler
from tefn.data.windows import SplitWindows
from tefn.training.direct.shared import SHORTER, fit_length, shares

log = logging.getLogger(__name__)

USUAL = 96
LENGTHS = (12, 24, 48, USUAL, 192, 336, 512, 720)
# The gain needed to leave the usual length, when validation holds one horizon's worth of rows.
MARGIN = 0.05
LEAST_SHARE = 0.02  # of the mean of fits, for which a longer look-back is worth asking for


def candidates(table: DenseTable, pred_len: int) -> list[int]:
    """The lengths that leave at least as many training windows as inputs."""
    longest = max(1, (table.split.train - pred_len + 1) // 2)
    lengths = set(LENGTHS)
    if longest < USUAL:  # on a short series it matters more to span whole seasons
        lengths.add(min(6, longest))
        lengths.update(season * times for season in table.freq.seasons for times in (1, 2, 3))
    return sorted(length for length in lengths if length <= longest)


def choose_seq_len(table: DenseTable, pred_len: int, averaged: bool = False) -> tuple[int, dict[int, float]]:
    """The chosen length, and each candidate's validation MSE.

    The judge is the direct solver's shared linear fit, whichever model is then trained. Validation
    inputs reach back into the training rows, so every length forecasts the same targets. A short
    validation split often favours a length by chance, so the fewer horizons it spans, the more a
    length must gain over the usual one.

    `averaged` is for a model that the direct solver fits. It averages over the look-backs from the usual
    one up, so among those none has to win: the choice is the longest that has a share in the mean.
    """
    table = table if table.targets is None else table.select(table.targets)
    splits = SplitWindows(table, Scaler.fit(table), 1, pred_len, torch.device("cpu"))
    lengths = candidates(table, pred_len)
    if averaged:
        lengths = [length for length in lengths if length <= max(SHORTER) or length == lengths[-1]]
    errors = {length: fit_length(splits, length).val_mse for length in lengths}
    best = min(errors, key=errors.__getitem__)
    horizons = (table.split.val - table.val_start) / pred_len
    if USUAL in errors and errors[best] >= errors[USUAL] * (1 - MARGIN / math.sqrt(horizons)):
        best = USUAL
    if averaged and USUAL in errors and best >= USUAL:
        long = [length for length in lengths if length >= USUAL]
        parts = shares([errors[length] for length in long], splits)
        best = max(length for length, part in zip(long, parts, strict=True) if part >= LEAST_SHARE)
    listing = ", ".join(f"{length}: {error:.4f}" for length, error in errors.items())
    log.info(f"seq_len=auto chose {best}. Validation MSE by look-back: {listing}")
    return best, errors
