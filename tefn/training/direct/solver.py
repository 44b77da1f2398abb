"""`solver=direct`: linear TEFN from the data's moments, by ridge regression and alternating least squares."""

import logging
import math

import torch
from torch import Tensor

from tefn.config.settings import SolverSettings
from tefn.data.windows import SplitWindows
from tefn.models.tefn import TEFN
from tefn.training.direct.gaps import Sample
from tefn.training.direct.least_squares import Ridge, Solution, fit_tables, fit_weights, mse
from tefn.training.direct.moments import Moments, moment_bytes
from tefn.training.direct.shared import SHORTER, fit_again, fit_length, fit_real, mean_weights, shares

log = logging.getLogger(__name__)

SCOPE = "fits only linear TEFN"
MAX_ITERATIONS = 30
PATIENCE = 2
TOLERANCE = 1e-4  # the share by which an iteration must lower the validation MSE to count
MAX_MOMENT_BYTES = 600 * 2**20  # for each of training and validation


def fit_direct(
    model: TEFN, splits: SplitWindows, solver: SolverSettings, refit: bool = False
) -> dict[str, float]:
    """Set `model`'s parameters, and return what validation chose. A refit applies that choice to all rows."""
    shape, channels = (splits.seq_len, splits.pred_len), splits.train.channels
    per_channel = "channel" in model.masses and channels > 1 and solver.iterations != 0
    if per_channel and moment_bytes(channels, *shape) > MAX_MOMENT_BYTES:
        log.warning("The moments of each channel would not fit in memory, so all channels share one slope.")
        per_channel = False
    shorter = [length for length in SHORTER if length < splits.seq_len and solver.ridge == "auto"]
    fits = [fit_length(splits, length) for length in shorter]
    train, val = (Sample.of(splits, part, not per_channel) for part in (splits.train, splits.val))
    fits.append(fit_real(train.pooled(), val.pooled(), solver.ridge))
    parts, ridge = shares([fit.val_mse for fit in fits], splits), fits[-1].ridge
    weights, time = mean_weights(fits, parts), "time" in model.masses
    solution, iterations = Solution.shared(weights, channels, time), 0
    if per_channel:  # otherwise the shared map is already the optimum
        solution, iterations = _alternate(
            solution, _penalised(train, ridge, weights), val.completed(weights), time, solver.iterations
        )
    if refit:
        del train, val
        every = splits.whole()
        wholes = [Sample.of(view, view.train) for view in map(every.looking_back, shorter)]
        wholes.append(Sample.of(every, every.train, not per_channel))
        fits = [fit_again(fit, whole.pooled()) for fit, whole in zip(fits, wholes, strict=True)]
        weights = mean_weights(fits, parts)
        moments = _penalised(wholes[-1], ridge, weights)
        solution = _alternate(Solution.shared(weights, channels, time), moments, moments, time, iterations)[0]
    _write(model, solution)
    return {"solver/ridge": fits[-1].relative_ridge, "solver/iterations": iterations}


def _penalised(sample: Sample, ridge: Ridge, weights: Tensor) -> Moments:
    """The sample's moments, changed in place, with the penalty's prior moved so that `weights` fit best.

    Otherwise the first iteration would go from a mean of fits back to the longest look-back's own.
    """
    moments = sample.completed(weights)
    ridge.add_to(moments)
    moments.cross += moments.gram.mean(0) @ weights - moments.cross.mean(0)
    return moments


def _alternate(
    solution: Solution, train: Moments, val: Moments, time: bool, iterations: int | str
) -> tuple[Solution, int]:
    fixed = isinstance(iterations, int)
    best, best_at, lowest = solution, 0, math.inf if fixed else mse(solution, val)
    for iteration in range(1, 1 + (int(iterations) if fixed else MAX_ITERATIONS)):
        solution = fit_weights(fit_tables(solution, train, time), train)
        if fixed:
            best, best_at = solution, iteration
        elif (error := mse(solution, val)) < lowest * (1 - TOLERANCE):
            best, best_at, lowest = solution, iteration, error
        elif iteration - best_at >= PATIENCE:
            break
    return best, best_at


@torch.no_grad()
def _write(model: TEFN, solution: Solution) -> None:
    """Only a table's sum over events matters, so each event gets an equal part."""
    model.project.weight.copy_(solution.weights[:-1].T)
    model.project.bias.copy_(solution.weights[-1])
    for name, mass in model.masses.sources().items():
        for table, total in zip((mass.weight, mass.bias), getattr(solution, name), strict=True):
            table.copy_(total.view(*table.shape[:-1], 1) / table.shape[-1])
