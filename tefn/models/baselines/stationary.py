"""The Non-stationary Transformer: Liu, Wu, Wang and Long, "Non-stationary Transformers: Exploring the
Stationarity in Time Series Forecasting", NeurIPS 2022."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from tefn.models.layers import AddNorm, Block, Heads, StepEmbedding, standardise, steps_of


class DeStationary(Heads):
    """softmax((τ·QKᵀ + 1·Δᵀ) / √d)·V, with τ [B, 1] and Δ [B, keys]. Without Δ it is causal."""

    def mix(self, q: Tensor, k: Tensor, v: Tensor, *context: Tensor | None) -> Tensor:
        tau, delta = context
        assert tau is not None
        q, scale = q * tau[:, None, None], q.shape[3] ** -0.5
        if delta is None:
            return nn.functional.scaled_dot_product_attention(q, k, v, is_causal=True)
        # Δ rides along as one more feature of the keys, which keeps PyTorch's fused kernel usable.
        k = torch.cat([k, delta[:, None, :, None].expand(-1, self.heads, -1, -1)], 3)
        q, v = nn.functional.pad(q, (0, 1), value=1), nn.functional.pad(v, (0, 1))
        return nn.functional.scaled_dot_product_attention(q, k, v, scale=scale)[..., :-1]


class Projector(nn.Module):
    """A de-stationary factor, from the raw window and one of its statistics."""

    def __init__(self, seq_len: int, channels: int, hidden: int | Sequence[int], outputs: int) -> None:
        super().__init__()
        self.pool = nn.Linear(seq_len, 1, bias=False)
        widths = [2 * channels, *([hidden] * 2 if isinstance(hidden, int) else hidden)]
        layers = [part for a, b in itertools.pairwise(widths) for part in (nn.Linear(a, b), nn.ReLU())]
        self.dense = nn.Sequential(*layers, nn.Linear(widths[-1], outputs, bias=False))

    def forward(self, raw: Tensor, statistic: Tensor) -> Tensor:
        return self.dense(torch.cat([self.pool(raw.mT)[..., 0], statistic[:, 0]], 1))


class NonStationaryTransformer(nn.Module):
    """An encoder–decoder Transformer on standardised windows, whose attention gets back the scale τ and
    the shift Δ that standardising removed.

    Departures from the authors' code: the projectors pool each channel over time on its own, where theirs
    also mix in its two neighbours; no extra layer normalisation closes the encoder or the decoder; attention
    weights have no dropout; and log τ is clipped to ±10 so that an extreme window cannot overflow.
    """

    uses_calendar = True

    def __init__(
        self,
        seq_len: int,
        pred_len: int,
        channels: int,
        width: int = 128,
        hidden: int = 2048,
        heads: int = 8,
        layers: int = 2,
        decoder_layers: int = 1,
        known: int = 48,
        projector: int | Sequence[int] = 256,
        dropout: float = 0.1,
    ) -> None:
        super().__init__()
        self.known, self.pred_len = min(known, seq_len), pred_len
        self.log_tau, self.delta = (Projector(seq_len, channels, projector, size) for size in (1, seq_len))
        self.embed_past = StepEmbedding(channels, width, dropout, positions=seq_len)
        self.embed_future = StepEmbedding(channels, width, dropout, positions=self.known + pred_len)
        self.encoder, self.recall = (
            nn.ModuleList(Block(DeStationary(width, heads), hidden, dropout) for _ in range(count))
            for count in (layers, decoder_layers)
        )
        self.causal = nn.ModuleList(DeStationary(width, heads) for _ in range(decoder_layers))
        self.causal_norms = nn.ModuleList(AddNorm(width, dropout) for _ in range(decoder_layers))
        self.project = nn.Linear(width, channels)

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        past, mean, std = standardise(x)
        tau, delta = self.log_tau(x, std).clamp(-10, 10).exp(), self.delta(x, mean)
        memory = self.embed_past(past, steps_of(calendar, 0, x.shape[1]))
        for block in self.encoder:
            memory = block(memory, None, tau, delta)
        start = x.shape[1] - self.known
        padded = nn.functional.pad(past[:, start:], (0, 0, 0, self.pred_len))
        tokens = self.embed_future(padded, steps_of(calendar, start))
        for attend, norm, recall in zip(self.causal, self.causal_norms, self.recall, strict=True):
            tokens = recall(norm(tokens, attend(tokens, tokens, tau, None)), memory, tau, delta)
        return self.project(tokens[:, self.known :]) * std + mean
