"""The scale on which a series' changes are alike, and the maps that put an effect back into a forecast."""

from typing import Any, NamedTuple, Self

import numpy as np

from tefn.data.missing import mean, quantile

SHIFT_SHARE = 0.15  # of a series' small values: added before the logarithm, so that a zero has one


class Affine(NamedTuple):
    """The map from x to factor·x + offset. Both arrays are [series, steps]."""

    factor: np.ndarray
    offset: np.ndarray

    @classmethod
    def identity(cls, series: int, steps: int) -> Self:
        """Make the map that changes nothing."""
        return cls(np.ones((series, steps)), np.zeros((series, steps)))

    @classmethod
    def of_effects(cls, effects: np.ndarray, shift: np.ndarray) -> Self:
        """Make the map that adds `effects` to log(x + shift), or to x itself where the shift is NaN."""
        logged = ~np.isnan(shift)
        factor = np.exp(np.where(logged, effects, 0))
        return cls(factor, np.where(logged, shift * (factor - 1), effects))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.factor * x + self.offset

    def undo(self, x: np.ndarray) -> np.ndarray:
        """Apply the inverse map."""
        return (x - self.offset) / self.factor

    def after(self, first: Self) -> Self:
        """Make the map that applies `first`, and then this one."""
        return type(self)(self.factor * first.factor, self(first.offset))

    def take(self, index: Any) -> Self:
        """Index both arrays."""
        return type(self)(self.factor[index], self.offset[index])


def log_shifts(x: np.ndarray) -> np.ndarray:
    """Give what is added to each of [series, rows] before its logarithm, or NaN if it has no logarithm."""
    small = quantile(np.where(x > 0, x, np.nan), 0.1)
    return np.where((x < 0).any(1), np.nan, SHIFT_SHARE * small)


def logged(x: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Take log(x + shift), and leave x as it is where the shift is NaN."""
    return np.where(np.isnan(shift), x, np.log(x.clip(0) + shift))


class Scale(NamedTuple):
    """The scale on which outliers are judged: a series' logarithm, or else a multiple of its usual range."""

    shift: np.ndarray  # [series, 1]: see `log_shifts`
    unit: np.ndarray  # [series, 1]

    @classmethod
    def of(cls, x: np.ndarray) -> Self:
        """Choose the scale of each of [series, rows]. Without a logarithm, its usual range is a third."""
        shift = log_shifts(x)
        signed = np.isnan(shift)
        unit = np.ones(len(x))
        unit[signed] = 3 * (quantile(x[signed], 0.9) - quantile(x[signed], 0.1))
        return cls(shift[:, None], unit[:, None])

    def measure(self, x: np.ndarray) -> np.ndarray:
        """Put the series on this scale, around their means."""
        y = logged(x, self.shift)
        return ((y - mean(y)[:, None]) / np.where(self.unit > 0, self.unit, np.inf)).astype(np.float32)

    def effect(self, sizes: np.ndarray) -> Affine:
        """Make the map that adds `sizes`, which are on this scale, to the series."""
        return Affine.of_effects(sizes * self.unit, self.shift)
