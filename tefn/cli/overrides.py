"""Hydra's override syntax, made kinder: paths need no quotes, and errors name the fix."""

import re
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import OmegaConf

from tefn.config.compose import CONF, choices
from tefn.errors import TefnError, first_line, missing_extra, unknown

PATH_OPTIONS = (
    "checkpoint",
    "input",
    "future",
    "output",
    "predictions",
    "runs_dir",
    "data_dir",
    "dataset.path",
    "model.file",
)
# For each command, the option that a bare path most likely belongs to.
MAIN_PATHS = {"train": "dataset=file dataset.path", "forecast": "input", "backtest": "input"}
MAIN_PATHS |= dict.fromkeys(("predict", "evaluate", "explain", "export"), "checkpoint")
NAME_OPTIONS = (
    "column",
    "dataset.time_column",
    "dataset.id_column",
    "dataset.targets",
    "dataset.columns",
    "dataset.known",
    "dataset.past",
    "dataset.static",
    "dataset.sheet",
    "dataset.table",
    "dataset.exclude",
    "totals.by",
)
OPEN_OPTIONS = ("callbacks", "loss_options", "schedule_options")  # null, and filled with +NAME.KEY=VALUE
SWITCHES = ("-m", "--multirun", "-r", "--run", "--resolve")  # Hydra's flags that take no value


def flags_last(arguments: list[str]) -> list[str]:
    """Move the flags to the end, since Hydra refuses options on both sides of one."""
    options: list[str] = []
    flags: list[str] = []
    open_flag = False
    for argument in arguments:
        is_flag = argument.startswith("-")
        (flags if is_flag or (open_flag and "=" not in argument) else options).append(argument)
        open_flag = is_flag and argument not in SWITCHES and "=" not in argument
    return options + flags


def dataset_by_name(arguments: list[str]) -> list[str]:
    """Spell `dataset=etth2` as `dataset.name=etth2`, for a command whose `dataset` is a mapping."""
    return [re.sub(r"^dataset=(?!\{)", "dataset.name=", argument) for argument in arguments]


def quote_paths(arguments: list[str]) -> list[str]:
    """Quote paths and column names, whose commas, brackets and accents Hydra's grammar would misread."""
    sweeping = bool({"-m", "--multirun"} & set(arguments))
    quoted = []
    for argument in arguments:
        name, _, value = argument.partition("=")
        listed = name in NAME_OPTIONS and value.startswith("[")
        # Under --multirun a comma separates the values to sweep, unless it is part of a real file's name.
        swept = sweeping and "." in name and "," in value and not Path(value).exists()
        if listed and not {"'", '"'} & set(value) and "],[" not in value:
            argument = f"{name}=[{','.join(_quote(item.strip()) for item in value[1:-1].split(',') if item)}]"
        elif name in PATH_OPTIONS + NAME_OPTIONS and not (
            listed or swept or value[:1] in "'\"" or value == "null"
        ):
            argument = f"{name}={_quote(value)}"
        quoted.append(argument)
    return quoted


def _quote(text: str) -> str:
    text = re.sub(r"(\\*)\$\{(?!now:|oc\.env:)", r"\1\1\\${", text)
    return "'" + re.sub(r"(\\*)('|$)", lambda match: match[1] * 2 + (match[2] and r"\'"), text) + "'"


def explain(error: Exception, command: str) -> str:
    """Turn an error in the options of `command` into a short message that names the fix."""
    text = str(error)
    if isinstance(error, TefnError):
        return text
    if isinstance(error, MissingConfigException) and "/" in (error.missing_cfg_file or ""):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        if group == "hydra/launcher" and name.startswith(("joblib", "submitit")):
            return str(missing_extra(f"hydra/launcher={name}", "parallel" if name == "joblib" else "slurm"))
        if (group, name) == ("hydra/sweeper", "optuna"):
            return str(missing_extra("A search with Optuna", "optuna"))
        return str(unknown({"dataset": "data set"}.get(group, group), name, error.options or choices(group)))
    if match := re.search(r"Could not override '([^']+)'", text):
        name = match[1]
        if "callbacks" in name.split(".")[:2]:
            return "Add a callback with a plus sign: +callbacks.NAME._target_=CLASS."
        if name.startswith(("loss_options.", "schedule_options.", "optimizer.")):
            return f"Add this argument with a plus sign: +{name}=VALUE."
        hint = {
            "trainer": f" Add one of Lightning's other arguments with +{name}=VALUE.",
            "dataset": " File options need dataset=file." * (command == "train"),
            "model": f" Each model has options of its own. With model=tslib, write +{name}=VALUE.",
        }.get(name.partition(".")[0], "")
        names = option_names(command)
        siblings = [other for other in names if other != name and other.count(".") == name.count(".")]
        return f"{unknown('option', name, siblings)}{hint} --help shows examples."
    if isinstance(error, OverrideParseException):
        if error.override.endswith(","):
            return f"Cannot read '{error.override}'. Leave no space after a comma."
        if "=" not in error.override and command in MAIN_PATHS and Path(error.override).exists():
            return f"Cannot read '{error.override}'. Did you mean {MAIN_PATHS[command]}={error.override}?"
        return (
            f"Cannot read '{error.override}'. Write option=value, and put a value with special "
            """characters in both kinds of quotes: option='"a (b), c"'."""
        )
    if "Ambiguous value" in text:
        return f"{first_line(error)}. Add --multirun to sweep, or write a list as [a,b]."
    return first_line(error)


def check_added(overrides: list[str], command: str) -> None:
    """Refuse a +name=value that the command would never read. Hydra itself accepts any name with a plus."""
    if not overrides:
        return  # listing the options reads every file under conf/
    names = option_names(command)
    # What is added to a group, such as +trainer.profiler, is checked by whatever builds that group.
    groups = [*HydraConfig.get().runtime.choices, *(group for group in OPEN_OPTIONS if group in names)]
    for name in (override.partition("=")[0].lstrip("+") for override in overrides):
        if name not in names and name.partition(".")[0] not in groups:
            raise unknown("option", name, names)


def option_names(command: str) -> list[str]:
    """List a command's options by their dotted names, with those of every choice of its groups."""
    base: Any = OmegaConf.to_container(OmegaConf.load(CONF / f"{command}.yaml"))
    groups = [name.split()[-1] for entry in base["defaults"] if isinstance(entry, dict) for name in entry]
    names = [name for name in base if name not in ("defaults", "hydra")] + groups
    names += [f"{name}.{key}" for name in names if isinstance(base.get(name), dict) for key in base[name]]
    for parent in ("reading", "train", "analyst"):
        names += option_names(parent) if parent in base["defaults"] else []
    for group in (group for group in groups if group != "experiment"):
        for choice in choices(group):
            content: Any = OmegaConf.to_container(OmegaConf.load(CONF / group / f"{choice}.yaml"))
            names += [f"{group}.{name}" for name in content.get(group, content) if name != "defaults"]
    return list(dict.fromkeys(names))
