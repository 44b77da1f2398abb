"""The typed, checked settings of one run."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self, TypeVar

from tefn.errors import TefnError, check_flag, check_int, check_number, unknown

T = TypeVar("T")


@dataclass(frozen=True)
class DataSettings:
    name: str


@dataclass(frozen=True)
class SolverSettings:
    name: str


@dataclass(frozen=True)
class LoggerSettings:
    name: str
    project: str = "tefn"
    entity: str | None = None


@dataclass(frozen=True)
class Settings:
    """The fields are the options of `tefn.train`, whose defaults live in conf/."""

    dataset: DataSettings
    model: dict[str, Any]  # name, _target_ and the model's own arguments
    solver: SolverSettings
    logger: LoggerSettings
    trainer: dict[str, Any]  # arguments of Lightning's Trainer
    seq_len: int
    pred_len: int
    lr: float
    sample_space: int | None
    batch_size: int
    patience: int
    seed: int
    force: bool
    runs_dir: str
    data_dir: str | None

    def __post_init__(self) -> None:
        for name in ("seq_len", "pred_len", "batch_size", "patience"):
            check_int(name, getattr(self, name), 1)
        check_int("seed", self.seed, 0, 2**32 - 1)
        check_int("trainer.max_epochs", self.trainer["max_epochs"], 1)
        check_number("lr", self.lr)
        check_flag("force", self.force)
        if not self.runs_dir:
            raise TefnError("runs_dir must name a folder.")
        if self.sample_space != self.model.get("sample_space"):
            raise TefnError(
                "Set sample_space, not model.sample_space."
                if "sample_space" in self.model
                else f"model={self.model['name']} has no sample_space. Leave the option out."
            )

    @classmethod
    def from_dict(cls, config: Mapping[str, Any]) -> Self:
        groups = {"dataset": DataSettings, "solver": SolverSettings, "logger": LoggerSettings}
        parts = {name: _build(kind, config[name], f"{name}.") for name, kind in groups.items()}
        return _build(cls, {**config, **parts})

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def decisive(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that decide a run's result, without those that say where files and messages go."""
    names = [field.name for field in fields(Settings)]
    kept = {
        k: config[k] for k in names if k in config and k not in ("logger", "force", "runs_dir", "data_dir")
    }
    return kept | {"trainer": {k: v for k, v in config["trainer"].items() if k != "enable_progress_bar"}}


def flatten(config: Mapping[str, Any]) -> dict[str, Any]:
    """The decisive settings with no nesting: a group's name under the group, an option as `group_option`."""
    flat = {}
    for key, value in decisive(config).items():
        for option, item in value.items() if isinstance(value, dict) else [("name", value)]:
            if option not in ("_target_", "sample_space"):
                text = "+".join(map(str, item)) if isinstance(item, list | tuple) else item
                flat[key if option == "name" else f"{key}_{option}"] = text
    return flat


def _build(kind: type[T], values: Mapping[str, Any], prefix: str = "") -> T:
    known = [prefix + field.name for field in fields(kind)]  # type: ignore[arg-type]
    for name in values:
        if prefix + name not in known:
            raise unknown("option", prefix + name, known)
    return kind(**values)
