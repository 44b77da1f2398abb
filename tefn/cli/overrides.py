"""Hydra's override syntax, made kinder: paths need no quotes, and errors name the fix."""

import re
from pathlib import Path
from typing import Any

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import OmegaConf

from tefn.errors import TefnError, first_line, missing_extra, unknown
from tefn.presets import CONF, choices

PATH_OPTIONS = ("checkpoint", "input", "output", "runs_dir", "data_dir", "dataset.path")


def quote_paths(arguments: list[str]) -> list[str]:
    """Quote path values, whose commas, brackets and accents Hydra's grammar would misread."""
    sweeping = bool({"-m", "--multirun"} & set(arguments))
    quoted = []
    for argument in arguments:
        name, _, value = argument.partition("=")
        several = sweeping and name == "dataset.path" and "," in value and not Path(value).exists()
        if name in PATH_OPTIONS and value not in ("", "null") and value[0] not in "'\"" and not several:
            text = re.sub(r"(\\*)\$\{(?!now:|oc\.env:)", r"\1\1\\${", value)
            text = re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + (found[2] and r"\'"), text)
            argument = f"{name}='{text}'"
        quoted.append(argument)
    return quoted


def explain(error: Exception, command: str) -> str:
    text = str(error)
    if isinstance(error, TefnError):
        return text
    if isinstance(error, MissingConfigException) and "/" in (error.missing_cfg_file or ""):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        if group == "hydra/launcher" and name.startswith(("joblib", "submitit")):
            return str(missing_extra(f"hydra/launcher={name}", "parallel" if name == "joblib" else "slurm"))
        return str(unknown({"dataset": "data set"}.get(group, group), name, error.options or choices(group)))
    if found := re.search(r"Could not override '([^']+)'", text):
        name = found[1]
        hint = {
            "trainer": f" Add one of Lightning's other arguments with +{name}=VALUE.",
            "dataset": " File options need dataset=file.",
            "model": " Each model has options of its own.",
        }.get(name.partition(".")[0], "")
        known = _option_names(command)
        siblings = [other for other in known if other != name and other.count(".") == name.count(".")]
        return f"{unknown('option', name, siblings)}{hint} --help shows examples."
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot read '{error.override}'. Write option=value, and put a value with special "
            """characters in both kinds of quotes: option='"a (b), c"'."""
        )
    if "Ambiguous value" in text:
        return f"{first_line(error)}. Add --multirun to sweep, or write a list as [a,b]."
    return first_line(error)


def _option_names(command: str) -> list[str]:
    base: Any = OmegaConf.to_container(OmegaConf.load(CONF / f"{command}.yaml"))
    groups = [name.split()[-1] for entry in base["defaults"] if isinstance(entry, dict) for name in entry]
    names = [name for name in base if name not in ("defaults", "hydra")] + groups
    for group in groups:
        for choice in choices(group):
            content: Any = OmegaConf.to_container(OmegaConf.load(CONF / group / f"{choice}.yaml"))
            names += [f"{group}.{name}" for name in content.get(group, content)]
    return list(dict.fromkeys(names))
