"""What TEFN+'s sources have earned on validation: a weight each, and together a trust over persistence.

Validation is cut into stretches, and a gain counts as far as it is steady across them.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from tefn.data.table import DenseTable
from tefn.data.windows import Batch, OrderedBatches, SplitWindows, Windows
from tefn.models.tefn_plus import WEIGHED, TEFNPlus

STRETCHES = 8  # at most, each at least a horizon long
CHANCE = 2.0  # a gain over persistence within this many standard errors earns no trust
# On a random walk, the gain in one stretch is about this far from zero by luck. Counting on that much,
# a single stretch never earns trust there, since no gain is above 1.
RANDOM_WALK_SPREAD = 0.5
LAGS = 24
EVIDENT = (2.0, 5.0)  # between these values of `memory`, a series ceases to count as a random walk
# The standard errors taken off a channel's weight, and the share of the rest that it keeps. How a level
# returns changes more slowly than validation can show, so reversion must prove more and gets less.
DOUBT = {"cross": 1.0, "reversion": 2.0}
KEPT = {"reversion": 0.5}


def _by_stretch(windows: Windows, measure: Callable[[Batch], Tensor]) -> Tensor:
    """`measure`, which gives [B, ...], summed within each stretch."""
    stride = max(1, min(len(windows) // 512, windows.pred_len // 8))  # neighbours nearly repeat each other
    numbers = torch.arange(0, len(windows), stride, device=windows.x.device)
    count = min(STRETCHES, (len(windows) - 1) // windows.pred_len + 1)
    size = OrderedBatches(windows).size
    stretches = [stretch.split(size) for stretch in numbers.tensor_split(count)]
    sums = [sum(measure(windows[index]).sum(0).cpu().double() for index in batches) for batches in stretches]
    return torch.stack([torch.as_tensor(total) for total in sums])


@torch.no_grad()
def earned_weights(model: TEFNPlus, windows: Windows) -> Tensor:
    """[WEIGHED, channels], from 0 to 1: each source's least-squares weight on what those before it leave.

    The nonlinear source has one weight for all channels. The others have one for each, less its DOUBT.
    """

    def products(batch: Batch) -> Tensor:
        mean, parts = model.eval().unweighted(batch.x, batch.calendar)
        left = batch.y.mT - sum((part for name, part in parts.items() if name not in WEIGHED), mean)
        terms = torch.stack([*(parts.get(name, 0 * left) for name in WEIGHED), left], 2)
        terms = terms if batch.mask is None else terms * batch.mask.mT[:, :, None]
        return terms[:, :, :-1] @ terms.mT

    sums = _by_stretch(windows, products)  # [stretches, C, WEIGHED, WEIGHED + 1]
    weights = sums.new_zeros(len(WEIGHED), windows.channels)
    for row, name in enumerate(WEIGHED):
        match, size = sums[..., row, -1] - (sums[..., row, :-1] * weights.T).sum(-1), sums[..., row, row]
        if name not in DOUBT:
            weights[row] = match.sum() / size.sum()
        else:
            weight, scored = match.sum(0) / size.sum(0), (size > 0).sum(0)
            error = ((match - weight * size).square().sum(0) * scored / (scored - 1)).sqrt() / size.sum(0)
            weights[row] = torch.where(scored > 1, weight - DOUBT[name] * error, 0)
        # 0 / 0 stands where a source is off, or a channel is not scored.
        weights[row] = KEPT.get(name, 1) * weights[row].nan_to_num(0).clamp(0, 1)
    return weights


@torch.no_grad()
def earned_trust(model: TEFNPlus, splits: SplitWindows) -> float:
    """How far to move from repeating the last value towards the learned forecast, from 0 to 1.

    Each channel in each stretch gives one gain over persistence. With t their mean in standard errors,
    the trust is 1 − (CHANCE / t)⁴, or 0. A short split that the learned sources win by luck thus earns
    little, and a steady gain nearly all. A few gains can agree by chance, and one has no spread at all, so
    RANDOM_WALK_SPREAD is added to their spread as far as the series looks like a random walk.
    """

    def errors(batch: Batch) -> Tensor:
        both = torch.stack([batch.through(model.eval()) - batch.y, batch.x[:, -1:] - batch.y], -1).square()
        return (both if batch.mask is None else both * batch.mask[..., None]).sum(1)

    sums = _by_stretch(splits.val, errors).flatten(0, 1)
    learned, last = sums[sums[:, 1] > 0].T.numpy()
    gains = (last - learned) / (last + learned)
    if gains.sum() <= 0:
        return 0.0
    prior_spread = np.interp(memory(splits.table), EVIDENT, (RANDOM_WALK_SPREAD, 0))
    error = np.sqrt(((gains.var(ddof=1) if len(gains) > 1 else 0) + prior_spread**2) / len(gains))
    return float(max(0, 1 - (CHANCE * error / gains.mean()) ** 4))


def memory(table: DenseTable) -> float:
    """How clearly the targets' changes depend on earlier ones: about 0 ± 1 for random walks.

    This is Box and Pierce's sum over lags, standardised. It needs no fitted model, so it can use the
    training rows too. Each lag is measured against its own spread, which allows for changing variance
    and for channels that move together.
    """
    changes = np.diff(table.values[: table.split.val, table.target_channels], axis=0)  # 0 where filled in
    if table.withheld:
        changes = np.delete(changes, slice(table.split.train - 1, table.val_start), axis=0)
    usual = np.abs(changes).sum(0) / np.count_nonzero(changes, axis=0).clip(1)
    changes = (changes / np.where(usual > 0, usual, 1)).clip(-3, 3)  # or one outlier would drown the rest
    lags = range(1, 1 + min(LAGS, max(1, len(changes) // 4)))
    products = (np.einsum("tc,tc->t", changes[lag:], changes[:-lag]) for lag in lags)
    total = sum(product.sum() ** 2 / max(product @ product, 1e-12) for product in products)
    return float((total - len(lags)) / np.sqrt(2 * len(lags)))
