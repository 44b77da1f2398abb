"""A model that was written for Time-Series-Library, with the configs and inputs that its loop gives it."""

import copy
import logging
import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

log = logging.getLogger(__name__)

# The defaults of the library's run.py, without those for its files, its other tasks and its augmentation.
DEFAULTS: dict[str, Any] = {
    # the task
    "task_name": "long_term_forecast",
    "is_training": 1,
    "data": "ETTh1",
    "features": "M",
    "target": "OT",
    "freq": "h",
    "embed": "timeF",
    "label_len": 48,
    "seasonal_patterns": "Monthly",
    "inverse": False,
    # most models
    "d_model": 512,
    "n_heads": 8,
    "e_layers": 2,
    "d_layers": 1,
    "d_ff": 2048,
    "moving_avg": 25,
    "factor": 1,
    "distil": True,
    "dropout": 0.1,
    "activation": "gelu",
    "use_norm": 1,
    "output_attention": False,  # of earlier versions, from which many papers' code descends
    # single models
    "expand": 2,
    "d_conv": 4,
    "tv_dt": 0,
    "tv_B": 0,
    "tv_C": 0,
    "use_D": 0,
    "top_k": 5,
    "num_kernels": 6,
    "channel_independence": 1,
    "decomp_method": "moving_avg",
    "down_sampling_layers": 0,
    "down_sampling_window": 1,
    "down_sampling_method": None,
    "seg_len": 96,
    "p_hidden_dims": [128, 128],
    "p_hidden_layers": 2,
    "patch_len": 16,
    "node_dim": 10,
    "gcn_depth": 2,
    "gcn_dropout": 0.3,
    "propalpha": 0.3,
    "conv_channel": 32,
    "skip_channel": 32,
    "individual": False,
    "alpha": 0.1,
    "top_p": 0.5,
    "pos": 1,
    # its loop: a model may read these, but they do not steer tefn's
    "batch_size": 32,
    "learning_rate": 0.0001,
    "train_epochs": 10,
    "use_amp": False,
    "use_gpu": False,
    "use_multi_gpu": False,
    "gpu": 0,
    "device": "cpu",
}
EMBEDS = ("timeF", "fixed", "learned")

MINUTE, HOUR, WEEKDAY, DAY, YEARDAY, SECOND, MONTH, WEEK = 0, 1, 2, 3, 4, 7, 8, 9  # in the extended calendar
# What embed=timeF gives at each frequency.
TIME_FEATURES = {
    "s": [SECOND, MINUTE, HOUR, WEEKDAY, DAY, YEARDAY],
    "t": [MINUTE, HOUR, WEEKDAY, DAY, YEARDAY],
    "h": [HOUR, WEEKDAY, DAY, YEARDAY],
    "d": [WEEKDAY, DAY, YEARDAY],
    "b": [WEEKDAY, DAY, YEARDAY],
    "w": [DAY, WEEK],
    "m": [MONTH],
    "q": [MONTH],
    "a": [],
}
UNIT_ALIASES = {"min": "t", "me": "m", "qe": "q", "y": "a", "ye": "a"}


class Configs(Namespace):
    """The `configs` of a model, which notes the keys that are read."""

    __slots__ = ("_read",)

    def __init__(self, **values: Any) -> None:
        self._read: set[str] = set()
        super().__init__(**values)

    def __getattribute__(self, name: str) -> Any:
        """Note the key. Whoever takes `vars` or a copy may read any key unseen."""
        values = super().__getattribute__("__dict__")
        if name in values or (values and name in ("__dict__", "__reduce_ex__")):
            self._read.update([name] if name in values else values)
        return super().__getattribute__(name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"configs.{name} has no default. Add +model.{name}=VALUE")

    def __reduce__(self) -> tuple[Any, ...]:
        return Namespace, (), vars(self)


class TSLibModel(nn.Module):
    """Calls `Model(configs)` as `forward(x_enc, x_mark_enc, x_dec, x_mark_dec)`.

    It is handed the class, and never opens `model.file` itself, so no pickle or nested option can run a file.
    """

    uses_calendar = "extended"

    def __init__(
        self, seq_len: int, pred_len: int, channels: int, make: Callable[[Configs], nn.Module], **options: Any
    ) -> None:
        super().__init__()
        values = DEFAULTS | dict.fromkeys(("enc_in", "dec_in", "c_out"), channels)
        if seq_len < values["label_len"]:
            values["label_len"] = seq_len // 2  # as in the library's scripts for short look-backs
        values = copy.deepcopy(values | options)
        values["device"] = torch.device(values["device"])
        self.configs = configs = Configs(seq_len=seq_len, pred_len=pred_len, **values)
        self.unchecked = list(options)
        self.pred_len = pred_len
        self.label_len = configs.label_len
        self.unit = _unit(configs.freq)
        self.embed = configs.embed
        self.last_channel_only = configs.features == "MS"
        if not isinstance(self.label_len, int) or not 0 <= self.label_len <= seq_len:
            raise ValueError(f"label_len must be from 0 to seq_len={seq_len}, got {self.label_len!r}")
        if self.embed not in EMBEDS:
            raise ValueError(f"embed must be one of {', '.join(EMBEDS)}, got {self.embed!r}")
        self.model = make(configs).float()

    @property
    def extra_loss(self) -> Any:
        """The model's own loss term. Where it has none, this attribute is missing too."""
        return self.model.extra_loss

    def marks(self, calendar: Tensor) -> Tensor:
        """Give the time features [batch, steps, features]: shares for timeF, else whole numbers."""
        if self.embed == "timeF":
            return calendar[..., TIME_FEATURES[self.unit]]
        shares = calendar[..., [MONTH, DAY, WEEKDAY, HOUR, MINUTE]].float() + 0.5
        month, day, weekday, hour, minute = (
            (shares * shares.new_tensor([11, 30, 6, 23, 59])).round().unbind(-1)
        )
        quarter_hour = [minute // 15] if self.unit == "t" else []
        return torch.stack([month + 1, day + 1, weekday, hour, *quarter_hour], -1).to(calendar.dtype)

    def forward(self, x: Tensor, calendar: Tensor | None = None) -> Tensor:
        """Forecast [batch, pred_len, channels]. The inputs are copies, since many models write to theirs."""
        batch, seq_len, channels = x.shape
        start = seq_len - self.label_len  # the decoder begins with the look-back's last steps, then zeros
        marks = self.marks(
            x.new_zeros(batch, seq_len + self.pred_len, WEEK + 1) if calendar is None else calendar
        )
        x_dec = torch.cat([x[:, start:], x.new_zeros(batch, self.pred_len, channels)], 1)
        inputs = (x, marks[:, :seq_len], x_dec, marks[:, start:])
        output = self.model(*(part.clone(memory_format=torch.contiguous_format) for part in inputs))
        if isinstance(output, tuple) and self.configs.output_attention:
            output = output[0]
        if not isinstance(output, Tensor):
            raise TypeError(f"forward must return one tensor, got {type(output).__name__}")
        if self.unchecked and self.training and torch.is_grad_enabled():
            self._warn_of_unread()
        forecast = output[:, -self.pred_len :]
        return forecast[..., -1:].expand(-1, -1, channels) if self.last_channel_only else forecast

    def _warn_of_unread(self) -> None:
        """Name the options that neither the constructor nor the first training step has read."""
        if unread := [f"model.{name}" for name in self.unchecked if name not in self.configs._read]:
            log.warning(
                f"The model has not read {', '.join(unread)} by its first training step. An unread option "
                "has no effect, so check the name against what the file reads from configs."
            )
        self.unchecked = []


def _unit(freq: object) -> str:
    """Reduce a frequency such as 15min to its key in `TIME_FEATURES`."""
    unit = re.sub(r"^\d+", "", str(freq).lower())
    unit = UNIT_ALIASES.get(unit, unit)
    if unit not in TIME_FEATURES:
        raise ValueError(f"freq must be one of {', '.join(TIME_FEATURES)}, or such as 15min, got {freq!r}")
    return unit
