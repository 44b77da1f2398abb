"""Autoformer: Wu, Xu, Wang and Long, "Autoformer: Decomposition Transformers with Auto-Correlation for
Long-Term Series Forecasting", NeurIPS 2021."""

import math

import torch
from torch import Tensor

from tefn.models.baselines.decomposed import DecomposedTransformer
from tefn.models.layers import Heads


def best_lags(q: Tensor, k: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The highest circular correlations Σₜ q[t + lag]·k[t] and their lags, both [B, count].

    They are averaged over heads and features. `k` is cut or padded with zeros to the length of `q`.
    """
    steps = q.shape[2]
    spectrum = torch.fft.rfft(q.float(), dim=2) * torch.fft.rfft(k.float(), steps, dim=2).conj()
    return torch.fft.irfft(spectrum.mean((1, 3)), steps).topk(count)


class AutoCorrelation(Heads):
    """In place of attention: the values rolled by each of the best lags, weighted by a softmax."""

    def __init__(self, width: int, heads: int, factor: float) -> None:
        super().__init__(width, heads)
        self.factor = factor

    def mix(self, q: Tensor, k: Tensor, v: Tensor, *context: Tensor | None) -> Tensor:
        steps = q.shape[2]
        scores, lags = best_lags(q, k, min(steps, max(1, int(self.factor * math.log(steps)))))
        # A weighted sum of rolls is a circular correlation with the weights.
        weights = torch.fft.rfft(scores.new_zeros(len(q), steps).scatter(1, lags, scores.softmax(1)))
        spectrum = torch.fft.rfft(v.float(), steps, dim=2)
        return torch.fft.irfft(spectrum * weights.conj()[:, None, :, None], steps, dim=2)


class Autoformer(DecomposedTransformer):
    """Progressive decomposition, with auto-correlation as the mixer.

    As in the authors' code, all heads and features share the lags. Departures from it: each window picks
    its own lags in training too, not only in evaluation, and those listed in `DecomposedTransformer`.
    """

    def __init__(
        self,
        seq_len: int,
        pred_len: int,
        channels: int,
        width: int = 512,
        hidden: int = 2048,
        heads: int = 8,
        layers: int = 2,
        decoder_layers: int = 1,
        known: int = 48,
        moving_average: int = 25,
        factor: float = 3,
        dropout: float = 0.1,
    ) -> None:
        def mixer(queries: int, keys: int | None) -> AutoCorrelation:
            return AutoCorrelation(width, heads, factor)

        shape, depths = (seq_len, pred_len, channels), (layers, decoder_layers)
        super().__init__(shape, mixer, width, hidden, depths, known, moving_average, dropout)
