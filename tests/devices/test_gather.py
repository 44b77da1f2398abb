"""What a batch copies on MPS. The meta device takes the same path, and has shapes and strides alone."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from tefn.data.mixup import MixedBatches, Mixup
from tefn.data.windows import Noise, SeriesTensors, ShuffledBatches, Windows, pick

aten = torch.ops.aten
BATCH, CHANNELS, SEQ_LEN, PRED_LEN = 8, 5, 48, 24


class BytesOnMPS(TorchDispatchMode):
    """Counts each new tensor, and each input that MPS would first make contiguous.

    In PyTorch's aten/src/ATen/native/mps, `index_select` wraps its input in a `Placeholder`, which copies
    a tensor that is not contiguous or has an offset. The kernel of `index` takes the strides.
    """

    copied = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **kwargs or {})
        if not operation.is_view and isinstance(result, torch.Tensor):
            self.copied += result.nbytes
            if operation is not aten.index.Tensor:
                inputs = [value for value in args if isinstance(value, torch.Tensor)]
                self.copied += sum(x.nbytes for x in inputs if not x.is_contiguous() or x.storage_offset())
        return result


def windows_on(device, rows):
    """Windows with a mask, a channel that starts late, and a calendar."""
    values = torch.arange(CHANNELS * rows, dtype=torch.float32).view(CHANNELS, rows)
    parts = (values, values % 2, torch.arange(CHANNELS), torch.zeros(rows, 7))
    return Windows(SeriesTensors(*(part.to(device) for part in parts)), 0, rows, SEQ_LEN, PRED_LEN, Noise())


def copied(rows, mixup=None, chosen=None):
    windows = windows_on("meta", rows)
    index = torch.arange(BATCH, device="meta")
    batches = MixedBatches(mixup, windows, BATCH, 0) if mixup else ShuffledBatches(windows, BATCH, 0)
    with BytesOnMPS() as counter:
        batches.gather(index) if chosen is None else windows.take(index, chosen)
    return counter.copied


@pytest.mark.parametrize(
    "options", [{}, {"mixup": Mixup(1.0, 24)}, {"chosen": torch.arange(2, device="meta")}], ids=str
)
def test_a_batch_copies_a_few_times_its_own_size_however_long_the_data(options):
    own_size = 4 * BATCH * (CHANNELS * (SEQ_LEN + 2 * PRED_LEN) + 7 * (SEQ_LEN + PRED_LEN))
    assert copied(200, **options) == copied(20_000, **options)
    assert 0 < copied(20_000, **options) < 8 * own_size


def test_the_rule_charges_index_select_for_every_window():
    views = windows_on("meta", 2000).x
    with BytesOnMPS() as counter:
        views.index_select(0, torch.arange(BATCH, device="meta"))
    assert counter.copied > views.nbytes


class NotOnCPU(torch.Tensor):
    """Takes a GPU's path, with values that can be read."""

    is_cpu = False


@pytest.mark.parametrize("kind", [torch.Tensor, NotOnCPU])
@pytest.mark.parametrize("chosen", [None, [3, 0]])
def test_every_device_gathers_the_same_values(kind, chosen):
    index = np.array([7, 0, 100, 7])
    channels = np.array(chosen or range(CHANNELS))
    expected = index[:, None, None] + 200 * channels[:, None] + SEQ_LEN + np.arange(PRED_LEN)
    views = windows_on("cpu", 200).y.as_subclass(kind)
    picked = pick(views, torch.tensor(index), chosen and torch.tensor(chosen))
    assert picked.is_contiguous()
    assert np.array_equal(picked.numpy(), expected)
