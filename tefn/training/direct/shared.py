"""One linear forecast for all channels: a ridge fit, or the mean of such fits at several look-backs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tefn.data.windows import SplitWindows
from tefn.training.direct.gaps import Sample, on_values
from tefn.training.direct.least_squares import Ridge
from tefn.training.direct.moments import Moments

# In units of the inputs' mean variance. Centred inputs are singular, so the least is not quite zero.
LEAST_RIDGE = 1e-9
RIDGES = (1e-6, 1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)
NO_DRIFT = 1e4
SHORTER = (96, 192, 336)  # the look-backs whose fits are averaged with that of a longer one
# A fit whose validation MSE is this much above the best gets 1/e of the best's share, when validation holds
# one horizon's worth of rows.
TILT = 0.2
MAX_ROUNDS = 20
SETTLED = 1e-6  # the mean square by which a round moves the forecasts, over that of the targets


class SharedFit(NamedTuple):
    weights: Tensor  # [D, H]
    ridge: Ridge
    relative_ridge: float
    val_mse: float
    spread: float  # the root mean square of the training windows' σ


def fit_shared(train: Moments, val: Moments, ridge: float | str = "auto") -> SharedFit:
    """One forecast map for all channels, from pooled moments, with the penalty that validates best.

    The penalty pulls towards the window's mean or towards its last value, and may also suppress the
    drift: the part of the forecast that is a multiple of σ. The eigenvectors of the inputs' moments
    serve every candidate. In their basis a solution is a division, and the drift a rank-one correction.
    """
    gram, steps = train.gram[0], train.cross.shape[2]
    values, basis = torch.linalg.eigh(gram)
    values, unit = values.clamp(min=0), float(gram.diagonal().mean())
    val_gram, val_cross = basis.T @ val.gram[0] @ basis, basis.T @ val.cross[0]
    last_value, std = (torch.eye(len(gram), dtype=gram.dtype)[:, i, None] for i in (-2, -1))
    relatives = RIDGES if ridge == "auto" else (float(ridge),)
    strengths = gram.new_tensor(relatives).clamp(min=LEAST_RIDGE) * unit
    extras = gram.new_tensor((0, NO_DRIFT * unit) if ridge == "auto" else (0,))

    # With k a row of `kept`, the weights are k·(cross + strength·prior) less response·removed. Their error
    # is a quadratic form in k, so no candidate's weights are ever built.
    cross, kept = basis.T @ train.cross[0], 1 / (values + strengths[:, None])  # [D, H], [R, D]
    paired, response = val_gram * (cross @ cross.T), kept * basis[-1]
    plain = ((kept @ paired - 2 * (cross * val_cross).sum(1)) * kept).sum(1) + val.energy[0]
    pushed = response @ val_gram
    damping = extras / (1 + extras * (response @ basis[-1])[:, None])  # [R, extras]
    errors = []
    for prior in (0 * basis[-2], basis[-2]):
        pull = kept * strengths[:, None] * prior  # the same for every step
        against = pull @ val_gram
        changes = against * (2 * kept * cross.sum(1) + steps * pull) - 2 * pull * val_cross.sum(1)
        error = plain + changes.sum(1)
        drift = response @ cross + (pull @ basis[-1])[:, None]  # [R, H]
        left = (pushed * kept) @ cross + (pushed * pull).sum(1, keepdim=True) - response @ val_cross
        slope, curve = (drift * left).sum(1), drift.square().sum(1) * (pushed * response).sum(1)
        errors.append(error[:, None] + damping * (damping * curve[:, None] - 2 * slope[:, None]))
    table = torch.stack(errors, 1) / steps
    row, towards_last, column = (int(i) for i in np.unravel_index(int(table.argmin()), table.shape))

    strength, prior = strengths[row], towards_last * last_value
    free = kept[row, :, None] * (cross + strength * (basis.T @ prior))
    weights = basis @ (free - damping[row, column] * response[row, :, None] * (basis[-1] @ free))
    penalty = Ridge(strength + extras[column] * std, prior)
    return SharedFit(weights, penalty, relatives[row], float(table.min()), math.sqrt(gram[-1, -1]))


def fit_length(splits: SplitWindows, seq_len: int) -> SharedFit:
    """The shared fit with another look-back. Validation has the same targets at every look-back."""
    splits = splits.looking_back(seq_len)
    return fit_real(Sample.of(splits, splits.train), Sample.of(splits, splits.val))


def fit_real(train: Sample, val: Sample, ridge: float | str = "auto") -> SharedFit:
    """`fit_shared` on the real targets of two pooled samples."""
    fit = _settled(lambda *moments: fit_shared(moments[0], moments[1], ridge), train, val)
    return fit._replace(val_mse=fit.val_mse / val.real_share)


def fit_again(fit: SharedFit, sample: Sample) -> SharedFit:
    """The fit to another pooled sample, with the same penalty."""

    def solve(moments: Moments) -> SharedFit:
        penalised = replace(moments, gram=moments.gram.clone(), cross=moments.cross.clone())
        fit.ridge.add_to(penalised)
        weights = torch.linalg.solve(penalised.gram[0], penalised.cross[0])
        return fit._replace(weights=weights, spread=math.sqrt(moments.gram[0, -1, -1]))

    return _settled(solve, sample)


def _settled(solve: Callable[..., SharedFit], *samples: Sample) -> SharedFit:
    first = samples[0].moments
    fit = solve(*(sample.moments for sample in samples))
    for _ in range(MAX_ROUNDS if any(sample.gaps for sample in samples) else 0):
        before, fit = fit, solve(*(sample.completed(fit.weights) for sample in samples))
        moved = fit.weights - before.weights
        if (moved * (first.gram[0] @ moved)).sum() <= SETTLED * first.energy[0]:
            break
    return fit


def shares(errors: Sequence[float], splits: SplitWindows) -> list[float]:
    """Each fit's part of the mean. The longer validation is, the more its errors tilt the parts."""
    lowest = max(min(errors), 1e-12)
    power = math.sqrt((splits.table.split.val - splits.table.val_start) / splits.pred_len) / TILT
    parts = [(lowest / max(error, lowest)) ** power for error in errors]
    return [part / sum(parts) for part in parts]


def mean_weights(fits: Sequence[SharedFit], parts: Sequence[float]) -> Tensor:
    """The mean forecast of `fits` as one map over the look-back of the last, which is the longest.

    A shorter window's mean is linear in the longer window. Its σ is not, so the longer window's σ stands
    in for it, scaled to the same size.
    """
    total = parts[-1] * fits[-1].weights
    for fit, part in zip(fits[:-1], parts, strict=False):
        total[-len(fit.weights) : -1] += part * on_values(fit.weights)
        total[-1] += part * fit.weights[-1] * fit.spread / fits[-1].spread
    return total
