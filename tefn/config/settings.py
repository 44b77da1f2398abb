"""The typed, checked settings of one run."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from tefn.config.model_file import TSLIB, model_file
from tefn.errors import TefnError, check_flag, check_int, check_number, unknown
from tefn.moved import first_path
from tefn.reading.options import DataSettings

T = TypeVar("T")

SIZES = ("usual", "small")
LOSSES = ("mse", "mae", "huber", "spectral")
SCHEDULES = ("halving", "one_cycle", "cosine", "constant")
OPTIMIZERS = {"adam": "torch.optim.Adam", "adamw": "torch.optim.AdamW", "sgd": "torch.optim.SGD"}
ADAM = {"_target_": OPTIMIZERS["adam"]}
PROTOCOL = (
    ("loss", "mse"),
    ("optimizer", "adam"),
    ("schedule", "halving"),
    ("steps_per_epoch", None),
    ("callbacks", None),
)
UNSET = [(name, None) for name in ("revisions", "code", "loss_options", "schedule_options", "time_limit")]
# The options of training by gradient steps, beside those under `trainer`.
GRADIENT_OPTIONS = (
    "lr",
    "batch_size",
    "loss",
    "loss_options",
    "optimizer",
    "schedule",
    "schedule_options",
    "steps_per_epoch",
    "patience",
    "callbacks",
)
STRATEGIES = ("auto", "ddp", "ddp_find_unused_parameters_true")
EPOCHWISE = ("accelerator", "max_epochs", "deterministic", "enable_progress_bar")
STEPWISE: dict[str, Any] = {
    "devices": 1,
    "num_nodes": 1,
    "strategy": "auto",
    "precision": "32-true",
    "max_steps": -1,
    "max_time": None,
    "limit_train_batches": None,
    "gradient_clip_val": None,
    "accumulate_grad_batches": 1,
}


@dataclass(frozen=True)
class SolverSettings:
    name: str
    ridge: float | Literal["auto"] = "auto"
    iterations: int | Literal["auto"] = "auto"

    def __post_init__(self) -> None:
        if self.ridge != "auto":
            check_number("solver.ridge, unless it is auto,", self.ridge, zero=True)
        if self.iterations != "auto":
            check_int("solver.iterations, unless it is auto,", self.iterations, 0)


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
    seq_len: int | Literal["auto"]
    pred_len: int
    size: str
    lr: float
    batch_size: int
    loss: str
    schedule: str
    steps_per_epoch: int | None
    patience: int
    noise: float
    seed: int
    refit: bool
    force: bool
    runs_dir: str
    data_dir: str | None
    optimizer: dict[str, Any] = field(default_factory=ADAM.copy)  # _target_ and the class's arguments
    loss_options: dict[str, Any] | None = None
    schedule_options: dict[str, Any] | None = None
    resume: bool | None = None
    time_limit: float | None = None
    measure_cost: bool | None = None
    callbacks: dict[str, Any] | list[Any] | None = None  # from YAML by name, or Lightning's own objects
    revisions: list[str] | None = None  # no option: tefn.runs.revisions fills it in
    code: str | None = None  # no option: the fingerprint of the user's own source, if the run uses any

    def __post_init__(self) -> None:
        if self.seq_len != "auto":
            check_int("seq_len, unless it is auto,", self.seq_len, 1)
        for name in ("pred_len", "batch_size", "patience"):
            check_int(name, getattr(self, name), 1)
        check_int("seed", self.seed, 0, 2**32 - 1)
        if removed := {*STEPWISE, *EPOCHWISE} - set(self.trainer):
            raise TefnError(f"trainer.{min(removed)} cannot be removed. Give it a value, or leave it out.")
        for name in ("max_epochs", "accumulate_grad_batches", "num_nodes"):
            check_int(f"trainer.{name}", self.trainer[name], 1)
        check_number("lr", self.lr)
        check_number("noise", self.noise, zero=True)
        if self.size not in SIZES:
            raise unknown("size", self.size, SIZES)
        check_loss(self.loss, self.loss_options)
        check_schedule(self.schedule, self.schedule_options)
        if self.steps_per_epoch is not None:
            check_int("steps_per_epoch", self.steps_per_epoch, 1)
        if self.time_limit is not None:
            check_number("time_limit", self.time_limit)
        check_flag("force", self.force)
        check_flag("refit", self.refit)
        check_flag("resume", False if self.resume is None else self.resume)
        check_flag("measure_cost", False if self.measure_cost is None else self.measure_cost)
        if self.measure_cost and self.model.get("name") == "auto":
            raise TefnError("measure_cost measures one network, and model=auto has several. Leave it out.")
        if not isinstance(self.callbacks, dict | list | None):
            raise TefnError("Give callbacks as +callbacks.NAME._target_=CLASS, or in Python as a list.")
        if "callbacks" in self.trainer:
            raise TefnError("Callbacks have an option of their own: +callbacks.NAME._target_=CLASS.")
        if self.trainer.get("barebones"):
            raise TefnError(
                "trainer.barebones turns off the logging that picks the best epoch. Leave it out."
            )
        if self.refit and self.distributed:
            raise TefnError("refit=true runs on one device. Set trainer.devices=1.")
        if not self.runs_dir:
            raise TefnError("runs_dir must name a folder.")
        if not {"name", "_target_"} <= set(self.model):
            raise TefnError("A model's YAML must give model.name and model._target_.")
        if self.trainer["strategy"] not in STRATEGIES:
            raise unknown("trainer.strategy", self.trainer["strategy"], STRATEGIES)

    @property
    def sample_space(self) -> int | None:
        """The model's own option, which a run's records and the command line give at the top level."""
        return self.model.get("sample_space")

    @property
    def distributed(self) -> bool:
        devices = self.trainer["devices"]
        several = len(devices) > 1 if isinstance(devices, list) else devices not in (1, "auto")
        return several or self.trainer["num_nodes"] != 1

    @property
    def plain_trainer(self) -> bool:
        """Whether no Trainer option and no callback acts on single steps."""
        options = {name: value for name, value in self.trainer.items() if name not in EPOCHWISE}
        return options == STEPWISE and not self.callbacks

    @property
    def plain_optimizer(self) -> bool:
        """Whether the optimiser is Adam with its own defaults."""
        return self.optimizer == ADAM

    @classmethod
    def from_dict(cls, config: Mapping[str, Any]) -> Self:
        groups = {"dataset": DataSettings, "solver": SolverSettings, "logger": LoggerSettings}
        parts: dict[str, Any] = {
            name: _build(kind, config[name], f"{name}.") for name, kind in groups.items()
        }
        parts["optimizer"] = read_optimizer(config.get("optimizer", ADAM))
        options = {name: value for name, value in config.items() if name not in ("sample_space", "workers")}
        settings = _build(cls, options | parts)
        if config["sample_space"] not in (None, settings.sample_space):
            raise TefnError(
                "Set sample_space, not model.sample_space."
                if "sample_space" in settings.model
                else f"model={settings.model['name']} has no sample_space. Leave the option out."
            )
        if file := model_file(settings.model):
            settings = replace(settings, model=settings.model | {"file": str(file)})
        return settings.reading(settings.dataset.path) if settings.dataset.path else settings

    def reading(self, path: str | Path) -> Self:
        """With the file's whole path, so that the run can find it again from any folder."""
        return replace(self, dataset=replace(self.dataset, path=str(Path(path).expanduser().absolute())))

    def to_dict(self) -> dict[str, Any]:
        """Plain types alone: of a callback that was given as an object, only its class is recorded."""
        named = dict(enumerate(self.callbacks)) if isinstance(self.callbacks, list) else self.callbacks or {}
        callbacks = {
            str(name): item
            if isinstance(item, dict)
            else {"_target_": f"{type(item).__module__}.{type(item).__name__}"}
            for name, item in named.items()
            if item is not None
        }
        config = asdict(replace(self, callbacks=callbacks or None)) | {"sample_space": self.sample_space}
        if self.plain_optimizer:
            del config["optimizer"]  # or a torch that lies outside site-packages would be fingerprinted
        return config


def check_loss(loss: object, options: object) -> None:
    """Require the name or the path of a loss, and options only for one that takes them."""
    _check_name_or_path("loss", loss, LOSSES)
    _check_options("loss", options)
    if options and loss in ("mse", "mae", "spectral"):
        raise TefnError(f"loss={loss} has no arguments. Leave loss_options out.")


def check_schedule(schedule: object, options: object) -> None:
    """Require the name or the path of a schedule, and options only for a path."""
    _check_name_or_path("schedule", schedule, SCHEDULES)
    _check_options("schedule", options)
    if options and schedule in SCHEDULES:
        raise TefnError(f"schedule={schedule} has no arguments. Leave schedule_options out, or give a path.")


def read_optimizer(optimizer: object) -> dict[str, Any]:
    """Give an optimiser's `_target_` and the arguments that are set, from a name, a path or such a dict."""
    options: Mapping[str, Any] = optimizer if isinstance(optimizer, Mapping) else {"_target_": optimizer}
    target = options.get("_target_") or options.get("name", "adam")
    _check_name_or_path("optimizer", target, tuple(OPTIMIZERS))
    if "lr" in options:
        raise TefnError("Set lr, not optimizer.lr.")
    arguments = {name: value for name, value in options.items() if value is not None and name != "name"}
    return arguments | {"_target_": OPTIMIZERS.get(target, target)}


def training_paths(options: Mapping[str, Any]) -> list[str]:
    """List what `loss`, `optimizer` and `schedule` among these options would have imported."""
    optimizer = options.get("optimizer")
    if isinstance(optimizer, Mapping):
        optimizer = optimizer.get("_target_") or optimizer.get("name")
    values = (options.get("loss"), optimizer, options.get("schedule"))
    return [value for value in values if isinstance(value, str) and "." in value]


def _check_name_or_path(option: str, value: object, names: tuple[str, ...]) -> None:
    is_path = isinstance(value, str) and "." in value and all(map(str.isidentifier, value.split(".")))
    if not is_path and value not in names:
        raise TefnError(f"{unknown(option, value, names)} Or give a path as text, such as my_module.Name.")


def _check_options(option: str, options: object) -> None:
    if not isinstance(options, dict | None):
        raise TefnError(f"{option}_options must hold arguments by name, as {{NAME:VALUE}}; got {options!r}.")


def deciding_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that decide a run's result, without where files are and where messages go."""
    names = [*(field.name for field in fields(Settings)), "sample_space"]
    incidental = ("logger", "force", "resume", "measure_cost", "runs_dir", "data_dir", "size")
    kept = {name: config[name] for name in names if name in config and name not in incidental}
    kept["dataset"] = {k: v for k, v in config["dataset"].items() if v is not None and k != "path"}
    kept["optimizer"] = _named_optimizer(config.get("optimizer", ADAM))
    # Options that a run's record may predate count only when they depart from the paper's protocol.
    kept = {name: value for name, value in kept.items() if (name, value) not in (*PROTOCOL, *UNSET)}
    kept["noise"] = float(kept["noise"])
    model = kept["model"] = kept["model"] | {"_target_": first_path(kept["model"]["_target_"])}
    if model["_target_"] == TSLIB:
        model.pop("file", None)  # its name and its fingerprint count, but not its place
    if isinstance(model.get("sources"), list):
        model["sources"] = sorted(model["sources"], reverse=True)  # their order is immaterial
    return kept | {"trainer": {k: v for k, v in config["trainer"].items() if k != "enable_progress_bar"}}


def _named_optimizer(optimizer: Mapping[str, Any]) -> str | dict[str, Any]:
    """Describe an optimiser by its name, or else its path, and by its arguments if any are set."""
    arguments = read_optimizer(optimizer)
    target = arguments.pop("_target_")
    name = next((name for name, path in OPTIMIZERS.items() if path == target), target)
    return arguments | {"name": name} if arguments else name


def flatten(config: Mapping[str, Any]) -> dict[str, Any]:
    """The decisive settings with no nesting: a group's name under the group, an option as `group_option`."""
    flat = {}
    for key, value in deciding_settings(config).items():
        for option, item in value.items() if isinstance(value, dict) else [("name", value)]:
            if option not in ("_target_", "sample_space"):
                text = "+".join(map(str, item)) if isinstance(item, list | tuple) else item
                text = json.dumps(item, sort_keys=True) if isinstance(item, dict) else text
                flat[key if option == "name" else f"{key}_{option}"] = text
    return flat


def _build(kind: type[T], values: Mapping[str, Any], prefix: str = "") -> T:
    known = [prefix + field.name for field in fields(kind)]  # type: ignore[arg-type]
    for name in values:
        if prefix + name not in known:
            raise unknown("option", prefix + name, known)
    return kind(**values)
