"""Exponential smoothing with a damped trend, for many series and a grid of parameters at once."""

from typing import NamedTuple

import numpy as np

BLOCK_VALUES = 2**21  # the most errors held in memory at a time


class ParameterGrid(NamedTuple):
    """The smoothing parameters to try, each [grid]."""

    alpha: np.ndarray  # level += damping·trend + alpha·error
    beta: np.ndarray  # trend = damping·trend + beta·error
    damping: np.ndarray  # 0 gives simple smoothing


class Smoothed(NamedTuple):
    """Each series at the grid point with the least squared one-step error."""

    point: np.ndarray  # [series]: an index into the grid
    level: np.ndarray  # [series], after the last row
    trend: np.ndarray  # [series], after the last row
    errors: np.ndarray  # [series, rows]


def smooth(x: np.ndarray, lengths: np.ndarray, grid: ParameterGrid) -> Smoothed:
    """Fit exponential smoothing to `x` [series, rows], whose series start at row 0 and have `lengths`."""
    block_size = max(1, BLOCK_VALUES // (x.shape[1] * len(grid.alpha)))
    # The errors that a first level of 1 causes, and those that a first trend of 1 does.
    start_response = _one_step_errors(np.zeros((2, x.shape[1])), grid, np.eye(2))
    blocks = [slice(first, first + block_size) for first in range(0, len(x), block_size)]
    parts = [_fit_block(x[block], lengths[block], grid, start_response) for block in blocks]
    return Smoothed(*map(np.concatenate, zip(*parts, strict=True)))


def _one_step_errors(x: np.ndarray, grid: ParameterGrid, start: np.ndarray) -> np.ndarray:
    """Smooth `x` from the first level and trend in `start` [2, series]. Returns [rows, grid, series]."""
    alpha, beta, damping = (part[:, None] for part in grid)
    level, trend = (np.tile(part, (len(alpha), 1)) for part in start)
    errors = np.empty((x.shape[1], *level.shape))
    for row, error in zip(np.ascontiguousarray(x.T), errors, strict=True):
        trend *= damping
        level += trend
        np.subtract(row, level, out=error)
        level += alpha * error
        trend += beta * error
    return errors


def _fit_block(
    x: np.ndarray, lengths: np.ndarray, grid: ParameterGrid, start_response: np.ndarray
) -> Smoothed:
    """Find each series' best grid point, first level and first trend.

    The errors are linear in the first level and trend, so least squares gives these exactly.
    """
    series = np.arange(len(x))
    inside = np.arange(x.shape[1]) < lengths[:, None]
    basis = start_response.transpose(1, 0, 2)  # [grid, rows, 2]
    errors = _one_step_errors(x, grid, np.zeros((2, len(x)))).transpose(1, 2, 0) * inside
    gram = (basis[..., None] * basis[..., None, :]).cumsum(1)[:, lengths - 1] + 1e-9 * np.eye(2)
    (a, b), (_, d) = gram.transpose(2, 3, 0, 1)  # 2 by 2 normal equations for each [grid, series]
    u, v = (errors @ basis).transpose(2, 0, 1)
    start = np.stack([b * v - d * u, b * u - a * v], -1) / (a * d - b * b)[..., None]
    squared_error = np.einsum("gsr,gsr->gs", errors, errors) + start[..., 0] * u + start[..., 1] * v
    point = squared_error.argmin(0)
    start = start[point, series]
    residuals = (errors[point, series] + np.einsum("srk,sk->sr", basis[point], start)) * inside

    alpha, beta, damping = (part[point] for part in grid)
    level = x[series, lengths - 1] - (1 - alpha) * residuals[series, lengths - 1]
    # The last trend is the first one and every error's part, each damped since.
    ages = (lengths[:, None] - 1 - np.arange(x.shape[1])).clip(0)
    trend = damping**lengths * start[:, 1] + beta * (residuals * damping[:, None] ** ages).sum(1)
    return Smoothed(point, level, trend, residuals)
