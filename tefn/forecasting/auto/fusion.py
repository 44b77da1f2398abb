"""The ensemble's weights: fitted to the members' backtest errors, and shrunk towards a prior."""

import itertools

import numpy as np

WEIGHT_PARTS = 12  # weights are multiples of one part
PRIOR_STRENGTH = 3.0  # how strongly the prior weights hold against one series' evidence over one horizon
MAX_ERRORS = 20_000  # neighbouring errors nearly repeat each other, so a sample serves


def earned_weights(errors: np.ndarray, prior: np.ndarray, evidence: float, squared: bool) -> np.ndarray:
    """Choose the ensemble weights [members] that best trade backtest loss against distance from `prior`.

    `errors` is [members, values], in MASE units. `evidence` says how many independent horizons they span.
    """
    errors = errors[:, ~np.isnan(errors).any(0)]
    if not errors.size:
        return prior
    sample = np.random.default_rng(0).permutation(errors.shape[1])[:MAX_ERRORS]
    errors = errors[:, sample].astype(np.float32)
    allotments = itertools.combinations_with_replacement(range(len(prior)), WEIGHT_PARTS)
    mixtures = [np.bincount(parts, minlength=len(prior)) / WEIGHT_PARTS for parts in allotments]
    grid = np.array([prior, *mixtures])
    blocks = np.array_split(grid.astype(np.float32), 1 + len(grid) // 32)
    loss = np.concatenate([(np.abs(block @ errors) ** (1 + squared)).mean(1) for block in blocks])
    misfit = evidence * np.log(loss.astype(float) + 1e-9) / (1 + squared)
    return grid[(misfit + PRIOR_STRENGTH * np.square(grid - prior).sum(1)).argmin()]
