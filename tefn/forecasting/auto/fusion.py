"""The members' forecasts as one distribution: a weighted centre, a weighted shape, and its calibration."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from tefn.evaluation.quantiles import GRID, MASS, MEDIAN, NORMAL, mean_of, pinball, quantile_at
from tefn.forecasting.auto.bands import Band
from tefn.forecasting.auto.evidence import Evidence
from tefn.forecasting.cleaning.scales import Affine
from tefn.forecasting.forecast import Forecast

WEIGHT_PARTS = 12  # weights move by one part at a time
PRIOR_STRENGTH = 3.0  # how strongly the prior weights hold against one series' evidence over one horizon
MOST_VALUES = 20_000  # neighbouring errors nearly repeat each other, so a sample serves
PRIOR_HORIZONS = 2  # backtests over this many horizons earn half of the shift that they ask for
PRIOR_TESTS = 2  # likewise, this many tests in the tail beyond a quantile
FEWEST_TESTS = 10  # with fewer horizons in all, a shift would follow chance


class Fusion(NamedTuple):
    """How one kind of series is forecast. Each array of weights is [members], and adds up to 1."""

    weights: np.ndarray  # of the members' points, for the centre
    mean_weights: np.ndarray  # of their means, for the mean
    shape_weights: np.ndarray  # of their quantiles around the centre. Members without any share the band's
    band: Band
    shifts: np.ndarray  # [grid]: each quantile's calibration, in widths of the 80% interval

    @classmethod
    def prior(cls, weights: np.ndarray, with_shapes: Sequence[int] = ()) -> Self:
        """Make the fusion before any backtest. The band and each member's own shape count alike."""
        shapes = np.isin(np.arange(len(weights)), [0, *with_shapes])
        return cls(weights, weights, shapes / shapes.sum(), Band.usual(), np.zeros(len(GRID)))

    @classmethod
    def fit(
        cls, evidence: Evidence, truth: np.ndarray, scale: np.ndarray, spans: np.ndarray, prior: np.ndarray
    ) -> Self:
        """Weigh and calibrate on backtests, from the `prior` weights.

        `scale` [windows] is MASE's divisor, and `spans` [series] the horizons that a series' windows cover.
        """
        fusion = cls.prior(prior, list(evidence.shapes))
        cells = np.argwhere(np.isfinite(truth))
        if not len(cells):
            return fusion
        windows, steps = np.random.default_rng(0).permutation(cells)[:MOST_VALUES].T
        y = truth[windows, steps]
        unit = scale[windows]
        # Series that live through the same weeks have correlated errors, and so count for less.
        tests = spans.sum() / len(spans) ** 0.5

        def loss(error: np.ndarray) -> float:
            """Average the pinball loss of errors [values, grid] in MASE's units."""
            return float((pinball(error, GRID.astype(np.float32)) @ MASS.astype(np.float32)).mean())

        def scaled(values: np.ndarray) -> np.ndarray:
            """Put [values, ...] into MASE's units."""
            return (values.T / unit).T.astype(np.float32)

        def with_band(fusion: Self) -> Self:
            """Fit the band to the errors of the centre."""
            return fusion._replace(band=Band.fit(fusion.centre(evidence) - truth, evidence.spread, spans))

        errors = scaled(evidence.points[:, windows, steps].T - y[:, None])  # [values, members]
        shape = scaled(with_band(fusion).shape(evidence)[windows, steps])
        weights = earned_weights(lambda w: loss((errors @ w)[:, None] + shape), prior, tests)
        fusion = with_band(fusion._replace(weights=weights, mean_weights=weights))
        if evidence.intermittent.any():
            misses = scaled(evidence.means[:, windows, steps].T - y[:, None])
            fusion = fusion._replace(
                mean_weights=earned_weights(lambda w: np.square(misses @ w).mean(), prior, tests / 2)
            )

        if evidence.shapes:
            shapes = np.stack([scaled(shape[windows, steps]) for shape in fusion.shapes(evidence)], 2)
            centre = (errors @ weights.astype(np.float32))[:, None]
            owners = [0, *evidence.shapes]
            shape_weights = fusion.shape_weights.copy()
            shape_weights[owners] = earned_weights(
                lambda w: loss(centre + shapes @ w), shape_weights[owners], 4 * tests
            )
            fusion = fusion._replace(shape_weights=shape_weights)

        if spans.sum() < FEWEST_TESTS:
            return fusion
        quantiles = fusion.quantiles(evidence)[windows, steps]
        misses = (y[:, None] - quantiles) / _width(quantiles)
        wanted = np.array(
            [np.quantile(misses[:, place], probability) for place, probability in enumerate(GRID)]
        )
        in_tail = spans.sum() * np.minimum(GRID, 1 - GRID) * 2
        trust = spans.mean() / (spans.mean() + PRIOR_HORIZONS) * in_tail / (in_tail + PRIOR_TESTS)
        return fusion._replace(shifts=trust * wanted.clip(-3, 3))

    def centre(self, evidence: Evidence) -> np.ndarray:
        """Give the members' weighted point forecast: [windows, horizon]."""
        return np.tensordot(self.weights, evidence.points, 1)

    def shapes(self, evidence: Evidence) -> list[np.ndarray]:
        """List the band's shape, and then each member's own, with the band's where that has none."""
        band = self.band.shape(evidence.spread)
        return [band, *(np.where(np.isfinite(shape), shape, band) for shape in evidence.shapes.values())]

    def shape(self, evidence: Evidence) -> np.ndarray:
        """Give the quantiles' weighted distances from the centre: [windows, horizon, grid]."""
        weights = self.shape_weights[[0, *evidence.shapes]]
        return np.sum(
            [weight * shape for weight, shape in zip(weights, self.shapes(evidence), strict=True)], 0
        )

    def quantiles(self, evidence: Evidence) -> np.ndarray:
        """Give the calibrated quantiles [windows, horizon, grid], sorted so that none cross."""
        shape = self.shape(evidence)
        return self.centre(evidence)[..., None] + np.sort(shape + self.shifts * _width(shape))

    def among(self, kept: np.ndarray) -> Self:
        """Keep only some members. The first takes over the weights of the others."""
        weights = np.array(self[:3])
        weights[:, 0] += weights[:, ~kept].sum(1)
        return self._replace(**dict(zip(self._fields, weights[:, kept], strict=False)))

    def state(self) -> dict[str, Any]:
        """Describe the fusion in arrays and plain types."""
        return self._asdict() | {"band": self.band._asdict()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        """Rebuild a fusion from its `state`."""
        return cls(**state)._replace(band=Band(**state["band"]))


def _width(quantiles: np.ndarray) -> np.ndarray:
    """Give the width of the 80% interval, [..., 1]. It is never quite zero."""
    return (quantile_at(quantiles, 0.9) - quantile_at(quantiles, 0.1)).clip(1e-300)[..., None]


def fused(fusions: Sequence[Fusion], evidence: Evidence, probabilities: Sequence[float] = ()) -> Forecast:
    """Forecast ordinary series with the first fusion, and intermittent ones with the second.

    The point forecast is the median. For an intermittent series that is often zero, so it is the mean rate.
    """
    quantiles = np.empty((*evidence.spread.shape, len(GRID)))
    mean = np.empty(evidence.spread.shape)
    for kind, fusion in enumerate(fusions):
        windows = evidence.intermittent == kind
        quantiles[windows] = fusion.quantiles(evidence.take(windows))
        mean[windows] = np.tensordot(fusion.mean_weights, evidence.means[:, windows], 1)
    usual = mean_of(quantiles, evidence.floor)
    quantiles = _with_accidents(quantiles, evidence.tails)
    new = evidence.level_doubt > 0
    quantiles[new] = _doubting_level(quantiles[new], evidence.level_doubt[new])
    mean += mean_of(quantiles, evidence.floor) - usual
    return Forecast(
        point=np.where(evidence.intermittent[:, None], mean, quantiles[..., MEDIAN]),
        quantiles={probability: quantile_at(quantiles, probability) for probability in probabilities},
        mean=mean,
    )


def _with_accidents(quantiles: np.ndarray, tails: Affine) -> np.ndarray:
    """Let accidents that keep happening take their share of the outer quantiles [series, steps, grid]."""
    accidents = tails.take(np.s_[:, None])(quantiles[..., MEDIAN, None])
    return np.where(GRID < 0.5, np.minimum(quantiles, accidents), np.maximum(quantiles, accidents))


def _doubting_level(quantiles: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Widen quantiles [series, steps, grid] by a factor on the level, whose logarithm deviates by `doubt`."""
    median = quantiles[..., MEDIAN, None]
    by_level = np.abs(median) * np.expm1(doubt[:, None, None] * NORMAL)
    return median + np.sign(NORMAL) * np.hypot(quantiles - median, by_level)


def earned_weights(loss: Callable[[np.ndarray], float], prior: np.ndarray, tests: float) -> np.ndarray:
    """Find the weights that best trade backtest `loss` against their distance from the `prior`.

    `tests` says how many independent horizons the backtests span. From the prior on, a part of the weight
    moves from one member to another for as long as that gains.
    """

    def cost(weights: np.ndarray) -> float:
        """Add the backtests' negative log-likelihood and the prior's."""
        misfit = tests * np.log(loss(weights.astype(np.float32)) + 1e-9)
        return float(misfit + PRIOR_STRENGTH * np.square(weights - prior).sum())

    members = np.eye(len(prior))
    weights = prior
    lowest = cost(prior)
    while True:
        # Each member's marginal cost says where a part is best taken from, and where it is best put.
        margins = [cost(weights + 0.02 * (member - weights)) for member in members]
        giver = max(np.flatnonzero(weights), key=margins.__getitem__)
        part = weights[giver] if weights[giver] < 1.5 / WEIGHT_PARTS else 1 / WEIGHT_PARTS
        moved = weights + part * (members[np.argmin(margins)] - members[giver])
        if (lower := cost(moved)) >= lowest:
            return weights
        weights, lowest = moved, lower
