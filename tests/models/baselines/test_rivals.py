"""The light rivals' mechanisms, against calculations in NumPy."""

import numpy as np
import pandas as pd
import pytest
import torch

from tefn import Forecaster, TefnError
from tefn.models.baselines.cyclenet import CycleNet
from tefn.models.baselines.fits import FITS
from tefn.models.baselines.sparsetsf import SparseTSF
from tefn.models.baselines.tqnet import TQNet


def windows(length, channels=2):
    return torch.randn(3, length, channels, generator=torch.Generator().manual_seed(0))


def calendar_from(first, steps):
    calendar = torch.zeros(3, steps, 7)
    calendar[..., 6] = first + torch.arange(steps)
    return calendar


@torch.no_grad()
def test_fits_interpolates_the_low_frequencies_with_complex_weights():
    model, x = FITS(48, 24, 2, period=24, harmonics=1), windows(48)
    torch.nn.init.normal_(model.imaginary.weight)
    torch.nn.init.normal_(model.imaginary.bias)
    weight = model.real.weight.numpy() + 1j * model.imaginary.weight.numpy()
    bias = model.real.bias.numpy() + 1j * model.imaginary.bias.numpy()
    series = x.numpy().swapaxes(1, 2)
    mean, deviation = series.mean(2, keepdims=True), series.std(2, keepdims=True)
    spectrum = np.fft.rfft((series - mean) / deviation)[..., :13] @ weight.T + bias
    expected = np.fft.irfft(spectrum, 72)[..., 48:] * 72 / 48 * deviation + mean
    np.testing.assert_allclose(model(x).mT, expected, atol=1e-3)


@torch.no_grad()
def test_sparsetsf_forecasts_each_phase_from_that_phase_alone():
    model, x = SparseTSF(12, 8, 1, period=4), windows(12, 1)
    series = x[0, :, 0].numpy()
    centred = series - series.mean()
    gathered = centred + np.correlate(centred, model.gather.weight.numpy().ravel(), "same")
    expected = model.project.weight.numpy() @ gathered.reshape(3, 4) + series.mean()
    np.testing.assert_allclose(model(x)[0, :, 0], expected.ravel(), atol=1e-5)


@torch.no_grad()
@pytest.mark.parametrize("first", [0, 3])
def test_cyclenet_continues_a_series_that_is_its_cycle(first):
    model = CycleNet(10, 7, 1, period=5, width=0)
    cycle = torch.tensor([1.0, -2, 0, 3, -2])
    model.cycle.values[:, 0] = cycle / cycle.std(correction=0)
    model.project[0].bias.zero_()
    series = (50 + 4 * cycle[(first + torch.arange(17)) % 5]).expand(3, -1)[..., None]
    np.testing.assert_allclose(model(series[:, :10], calendar_from(first, 17)), series[:, 10:], atol=1e-3)


@torch.no_grad()
def test_tqnets_queries_repeat_with_the_period_and_its_channels_inform_each_other():
    model, x = TQNet(8, 4, 2, period=5, width=16).eval(), windows(8)
    torch.nn.init.normal_(model.queries.values, std=3)
    forecast = model(x, calendar_from(0, 12))
    assert torch.equal(model(x, calendar_from(5, 12)), forecast)
    assert not torch.allclose(model(x, calendar_from(1, 12)), forecast)
    other = torch.stack([x[..., 0], x[..., 1].flip(1)], 2)
    assert not torch.allclose(model(other, calendar_from(0, 12))[..., 0], forecast[..., 0])


def test_a_learned_cycle_is_refused_without_dates():
    frame = pd.DataFrame({"y": np.sin(np.arange(200.0))})
    with pytest.raises(TefnError, match="column of dates"):
        Forecaster(pred_len=4, seq_len=12, model="cyclenet", period=6).fit(frame)
