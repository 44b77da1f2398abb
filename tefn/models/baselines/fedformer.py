"""FEDformer: Zhou, Ma, Wen, Wang, Sun and Jin, "FEDformer: Frequency Enhanced Decomposed Transformer for
Long-term Series Forecasting", ICML 2022."""

import torch
from torch import Tensor, nn

from tefn.models.baselines.decomposed import DecomposedTransformer
from tefn.models.layers import Heads


class Modes(nn.Module):
    """A fixed random subset of a sequence's Fourier modes. It is saved with the weights."""

    def __init__(self, steps: int, count: int) -> None:
        super().__init__()
        self.steps = steps
        self.index: Tensor
        self.register_buffer("index", torch.randperm(steps // 2 + 1)[:count].sort().values)

    def forward(self, x: Tensor) -> Tensor:
        """[..., steps, features] to [..., modes, features], complex."""
        return torch.fft.rfft(x.float(), dim=-2, norm="forward").index_select(-2, self.index)

    def restore(self, kept: Tensor) -> Tensor:
        spectrum = kept.new_zeros(*kept.shape[:-2], self.steps // 2 + 1, kept.shape[-1])
        return torch.fft.irfft(spectrum.index_copy(-2, self.index, kept), self.steps, dim=-2, norm="forward")


def _matrices(modes: Modes, width: int, heads: int) -> nn.Parameter:
    size = width // heads
    return nn.Parameter(torch.rand(len(modes.index), heads, size, size, 2) / width**2)


class FourierBlock(nn.Module):
    """FEB-f, in place of self-attention: a learned complex matrix for each kept mode and head."""

    def __init__(self, steps: int, modes: int, width: int, heads: int) -> None:
        super().__init__()
        self.modes, self.heads = Modes(steps, modes), heads
        self.project, self.out = nn.Linear(width, width), nn.Linear(width, width)
        self.weight = _matrices(self.modes, width, heads)

    def forward(self, x: Tensor, memory: Tensor) -> Tensor:
        kept = self.modes(self.project(x)).unflatten(2, (self.heads, -1))
        mixed = torch.einsum("bmhi,mhio->bmho", kept, torch.view_as_complex(self.weight))
        return self.out(self.modes.restore(mixed.flatten(2)))


class FourierAttention(Heads):
    """softmax(|Q̃·K̃ᵀ|)·Ṽ among the kept modes, on spectra divided by their lengths: nearly flat weights."""

    def __init__(self, queries: int, keys: int, modes: int, width: int, heads: int) -> None:
        super().__init__(width, heads)
        self.query_modes, self.key_modes = Modes(queries, modes), Modes(keys, modes)

    def mix(self, q: Tensor, k: Tensor, v: Tensor, *context: Tensor | None) -> Tensor:
        values = self.key_modes(v)
        weights = (self.query_modes(q) @ self.key_modes(k).mT).abs().softmax(3)
        return self.query_modes.restore(weights.to(values.dtype) @ values)


class TanhAttention(FourierAttention):
    """FEA-f: tanh(Q̃·K̃ᵀ)·Ṽ on the plain spectra, then a learned complex matrix for each mode and head."""

    def __init__(self, queries: int, keys: int, modes: int, width: int, heads: int) -> None:
        super().__init__(queries, keys, modes, width, heads)
        self.weight = _matrices(self.query_modes, width, heads)

    def mix(self, q: Tensor, k: Tensor, v: Tensor, *context: Tensor | None) -> Tensor:
        query_modes, key_modes = self.query_modes, self.key_modes  # each divides a spectrum by its length
        scores = query_modes(q) @ key_modes(k).mT * (query_modes.steps * key_modes.steps)
        mixed = torch.complex(scores.real.tanh(), scores.imag.tanh()) @ key_modes(v)
        mixed = torch.einsum("bhmi,mhio->bhmo", mixed, torch.view_as_complex(self.weight))
        return query_modes.restore(mixed * (key_modes.steps / query_modes.steps))


ATTENTIONS = {"tanh": TanhAttention, "flat": FourierAttention}


class FEDformer(DecomposedTransformer):
    """Progressive decomposition, with mixing among a random subset of Fourier modes.

    This is the Fourier version. `attention="tanh"` is the paper's cross-attention, which
    `conf/model/fedformer.yaml` sets. The default builds the network of checkpoints that lack the argument.
    Departures from the authors' code, besides those in `DecomposedTransformer`:

    - The trend is one moving average, as in the Time-Series-Library, and never a learned mixture of several.
    - Each layer has its own modes and Fourier weights, where theirs share one set across a stack.
    - A mode returns to its own frequency, and may be the Nyquist one. Their Fourier block packs its results
      into the lowest frequencies.
    - Heads are joined step by step. Theirs reads [features, steps] as [steps, features], which shuffles both.
    - Cross-attention mixes the values, as the paper does. Their code mixes the keys, and divides the result
      by width², which all but cuts the encoder off. tanh acts on the real and the imaginary part apart,
      because the complex tanh has poles.

    The 64 modes and the lack of a position embedding are the authors'. Time-Series-Library has 32, and one.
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
        modes: int = 64,
        dropout: float = 0.1,
        attention: str = "flat",
    ) -> None:
        if attention not in ATTENTIONS:
            raise ValueError(f"model.attention must be tanh or flat, got {attention!r}")

        def mixer(queries: int, keys: int | None) -> nn.Module:
            if keys is None:
                return FourierBlock(queries, modes, width, heads)
            return ATTENTIONS[attention](queries, keys, modes, width, heads)

        shape, depths = (seq_len, pred_len, channels), (layers, decoder_layers)
        super().__init__(shape, mixer, width, hidden, depths, known, moving_average, dropout)
