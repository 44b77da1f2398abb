"""What TEFN+ needs before and after gradient descent: a starting point, and a measure of trust."""

from dataclasses import replace

import numpy as np
import torch

from tefn.data.calendar import step_numbers
from tefn.data.cycles import profile
from tefn.data.series import Split
from tefn.data.windows import Ordered, Splits, Windows
from tefn.errors import TefnError
from tefn.models.tefn_plus import RECENT, TEFNPlus
from tefn.training.direct import fit_direct
from tefn.training.settings import SolverSettings

BLOCKS = 8  # validation is cut into at most this many stretches, each at least a horizon long
CHANCE = 2.0  # a gain within this many standard errors earns no trust


@torch.no_grad()
def start(model: TEFNPlus, splits: Splits) -> None:
    """Start the cycle at the training rows' mean profile, and the linear source at its fit to the rest."""
    series, rows = splits.series, splits.series.split.train
    if model.period > 1 and not series.dated:
        raise TefnError(
            "model.period needs a column of dates to take the phase from. Add one, or leave it out."
        )
    if model.cycle is not None:
        phases = step_numbers(series.times, series.freq) % model.period
        means = profile(splits.scaler.scale(series.values[:rows]), phases[:rows], model.period)
        model.cycle.copy_(torch.tensor(means))
        series = replace(series, values=series.values - means[phases] * splits.scaler.std)
    if model.linear is not None:
        rest = replace(splits, series=series, calendar=False)
        if series.split.val == rows:  # a refit, which has no validation rows to choose a penalty on
            rest = replace(rest, series=replace(series, split=Split.for_horizon(rows, splits.pred_len)))
        if rest.series.split.train >= splits.seq_len + splits.pred_len:
            fit_direct(model.linear, rest, SolverSettings("direct", iterations=0))
            # Over a long look-back, gradient descent would only undo the penalty that validation chose.
            model.linear.project.requires_grad_(model.seq_len <= RECENT)


@torch.no_grad()
def earned_trust(model: TEFNPlus, windows: Windows) -> float:
    """How far to move from repeating the last value towards the learned forecast, from 0 to 1.

    Each channel in each stretch of validation gives one gain over persistence. With t their mean in
    standard errors, the trust is 1 − (CHANCE / t)⁴, or 0. A short split that the learned sources win
    by luck thus earns little, and a steady gain nearly all.
    """
    stride = max(1, min(len(windows) // 512, windows.pred_len // 8))  # neighbours nearly repeat each other
    errors = []
    for index in torch.arange(0, len(windows), stride, device=windows.x.device).split(Ordered(windows).size):
        batch = windows[index]
        both = torch.stack([batch.through(model.eval()) - batch.y, batch.x[:, -1:] - batch.y]).square()
        errors.append((both if batch.mask is None else both * batch.mask).sum(2).cpu())
    count = max(1, min(BLOCKS, (len(windows) - 1) // windows.pred_len + 1))
    sums = torch.stack([part.sum(1) for part in torch.cat(errors, 1).tensor_split(count, 1)], 1)
    learned, last = sums.flatten(1)[:, sums[1].flatten() > 0].double().numpy()
    gains = (last - learned) / (last + learned)
    if len(gains) < 2 or gains.mean() <= 0:
        return float(len(gains) == 1 and gains[0] > 0)
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    return float(max(0, 1 - (CHANCE * error / gains.mean()) ** 4))
