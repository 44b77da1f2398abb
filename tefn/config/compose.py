"""The options of `tefn.train`, composed by Hydra for code that does not run under it."""

import copy
import functools
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tefn.config.escaping import literal
from tefn.datasets.sizes import usual_sizes
from tefn.errors import TefnError, first_line, unknown

GROUPS = ("optimizer", "dataset", "model", "solver", "trainer", "logger")
_PACKAGE = Path(__file__).parents[1]
# Inside the package once installed, beside it in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def _sized(*values: Any, _node_: Any, _root_: Any) -> Any:
    """Resolve ${sized:512,32} to 32 at size=small, and else to the benchmark's own value or 512.

    Only the private `_key` tells a resolver which option it fills, so pyproject.toml bounds OmegaConf.
    """
    if _root_.size == "small":
        return values[-1]
    pred_len = _root_.pred_len if isinstance(_root_.pred_len, int) else 0  # `Settings` refuses it later
    return usual_sizes(_root_.model.get("name"), _root_.dataset.name, pred_len).get(_node_._key(), values[0])


OmegaConf.register_new_resolver("sized", _sized, replace=True)
OmegaConf.register_new_resolver(
    "file_name", lambda path, default: Path(str(path or default)).name, replace=True
)


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def compose(options: Mapping[str, Any]) -> dict[str, Any]:
    """Compose the configuration that `tefn.train` would make of these options, given by dotted names.

    A group's choice may be the path of a YAML file from outside the package.
    """
    chosen = {group: str(options[group]) for group in GROUPS if group in options}
    paths = {group: Path(name) for group, name in chosen.items() if name.endswith(".yaml")}
    files = {group: path for group, path in paths.items() if path.is_file()}
    for group, name in chosen.items():
        if group not in files and name not in choices(group):
            raise unknown(group, name, choices(group))
    try:
        config = _with_files(chosen, files) if files else copy.deepcopy(_shipped(tuple(chosen.items())))
        for name, value in options.items():
            if callable(value):
                raise TefnError(f"{name} cannot be an object. Give its path as text, such as __main__.NAME.")
            if name not in GROUPS:
                OmegaConf.update(config, name, literal(_plain(value)), merge=False)
        return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise TefnError(f"Cannot read the options: {first_line(error)}") from error


@functools.cache
def _shipped(chosen: tuple[tuple[str, str], ...]) -> Any:
    return _load(dict(chosen), [])


def _with_files(chosen: dict[str, str], files: dict[str, Path]) -> Any:
    """Load with the user's files, each copied with its siblings to a folder named after its group."""
    with tempfile.TemporaryDirectory() as root:
        for group, path in files.items():
            (folder := Path(root, group)).mkdir()
            for sibling in path.parent.glob("*.yaml"):
                shutil.copy(sibling, folder)
            text = path.read_text("utf-8")
            header = "# @package _global_\n" * (group in (yaml.safe_load(text) or ()))
            (folder / "_own_.yaml").write_text(header + text, "utf-8")
        folders = [Path(root), *(path.absolute().parent.parent for path in files.values())]
        return _load(chosen | dict.fromkeys(files, "_own_"), folders)


def _load(chosen: dict[str, str], folders: list[Path]) -> Any:
    """Load conf/train.yaml with the `chosen` groups, which may also lie in `folders`.

    This uses Hydra's private loader, so pyproject.toml bounds Hydra's version. `hydra.compose` needs the
    process's one global Hydra, which may be the caller's.
    """
    search = create_config_search_path(str(CONF))
    for folder in folders:  # where --config-dir would put it
        search.prepend("command-line", f"file://{folder}", SearchPathQuery(provider="schema"))
    overrides = [f"{group}={name}" for group, name in chosen.items()]
    config = ConfigLoaderImpl(search).load_configuration("train", overrides, RunMode.RUN, False)
    OmegaConf.set_struct(config, False)
    del config["hydra"]
    return config


def _plain(value: Any) -> Any:
    """Turn paths into text, and NumPy's and pandas' values into Python's."""
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value
