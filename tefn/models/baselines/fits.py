"""FITS: Xu, Zeng and Xu, "FITS: Modeling Time Series with 10k Parameters", ICLR 2024."""

import torch
from torch import Tensor, nn

from tefn.models.layers import standardise


class FITS(nn.Module):
    """One complex linear map, from the window's low frequencies to those of the window and its forecast.

    The low-pass filter keeps `harmonics` harmonics of the `period`. The Fourier transforms are fixed
    matrices, and a complex number is a pair of real ones, so the model runs on any device and in ONNX.
    Departures from the authors' code: the variance is the biased one, only the forecast is supervised, and
    all channels share the map.
    """

    analysis: Tensor
    synthesis: Tensor

    def __init__(
        self, seq_len: int, pred_len: int, channels: int, period: int = 24, harmonics: int = 6
    ) -> None:
        super().__init__()
        if min(period, harmonics) < 1:
            raise ValueError("model.period and model.harmonics must be at least 1")
        length = seq_len + pred_len
        kept = min((seq_len // period + 1) * harmonics + 10, seq_len // 2 + 1)
        made = min(kept * length // seq_len, length // 2 + 1)
        self.real = nn.Linear(kept, made)
        self.imaginary = nn.Linear(kept, made)
        nn.init.zeros_(self.imaginary.weight)
        nn.init.zeros_(self.imaginary.bias)
        waves = torch.fft.rfft(torch.eye(seq_len))[:, :kept]
        self.register_buffer("analysis", torch.cat([waves.real, waves.imag], 1), persistent=False)  # [L, 2K]
        units = torch.cat([torch.eye(made), 1j * torch.eye(made)])
        synthesis = torch.fft.irfft(units, length)[:, seq_len:] * length / seq_len  # keeps the amplitude
        self.register_buffer("synthesis", synthesis, persistent=False)  # [2M, H]

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        x, mean, std = standardise(x)
        a = self.real.weight.T
        b = self.imaginary.weight.T
        weight = torch.cat([torch.cat([a, b], 1), torch.cat([-b, a], 1)])  # multiplies by a + ib
        spectrum = x.mT @ self.analysis @ weight + torch.cat([self.real.bias, self.imaginary.bias])
        return (spectrum @ self.synthesis).mT * std + mean
