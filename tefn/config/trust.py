"""Which code a checkpoint may have imported. All is decided before anything is imported."""

import contextlib
import hashlib
import importlib.metadata
import importlib.util
import json
import logging
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

import platformdirs

from tefn.config.model_file import PREFIX, TSLIB, model_file, whole_path
from tefn.errors import TefnError

log = logging.getLogger(__name__)


def targets(options: Any) -> Iterator[str]:
    """Every class that a model's options name."""
    return _values(options, ("_target_", "_recipe_"))


def _values(options: Any, keys: tuple[str, ...]) -> Iterator[str]:
    """Give the values of these keys at any depth."""
    if isinstance(options, dict):
        yield from (str(options[key]) for key in keys if options.get(key))
    if isinstance(options, dict | list | tuple):
        for value in options.values() if isinstance(options, dict) else options:
            yield from _values(value, keys)


def check_code(options: dict[str, Any], checkpoint: Path, trust: bool) -> None:
    """Raise unless the file at `checkpoint` may have all the code run that its `options` name."""
    named = list(dict.fromkeys(targets(options)))
    for target in named:
        check_target(target, checkpoint, trust)
    # Parts of a checkpoint are merged into one model's options, so a file counts wherever it is named.
    for file in map(whole_path, _values(options, ("file",)) if TSLIB in named else ()):
        if not file.is_file():
            raise TefnError(
                f"{checkpoint} needs its model.file, {file}, which is not there. Put it back, or add the "
                f"folder that holds {file.parent.name}/{file.name} to PYTHONPATH."
            )
        if not (trust or _mark(file).exists()):
            raise TefnError(
                f"{checkpoint} asks to run {file}, which you have not trained with. Read it and what it "
                "imports, and if you trust them, add trust=true (in Python, trust=True)."
            )


def check_target(target: str, checkpoint: Path, trust: bool) -> None:
    """Raise unless the file at `checkpoint` may have `target` imported."""
    module = target.rpartition(".")[0]
    top = module.partition(".")[0]
    if not module or not all(part.isidentifier() for part in target.split(".")):
        raise TefnError(f"{checkpoint} names '{target[:80]}', which is not the path of a class.")
    if top in ("tefn", "__main__"):
        return
    if top.startswith(PREFIX):
        raise TefnError(f"{checkpoint} names {target}, but only model.file may name a file in such a folder.")
    places, file = _places(top), module_file(module)
    if top in sys.stdlib_module_names or top.startswith("__") or any(map(_in_standard_library, places)):
        raise TefnError(
            f"{checkpoint} names {target}. That is in the standard library, and is no nn.Module or recipe."
        )
    spellings = (checkpoint.absolute(), checkpoint.resolve())
    around = [place for place in places if any(path.is_relative_to(place) for path in spellings)]
    familiar = module in sys.modules or (file is not None and _mark(file).exists())
    if not (trust or familiar or all(_installed(top, place) for place in around)):
        raise TefnError(
            f"{checkpoint} asks to import {file or module}, which lies in the folder that it came in. "
            "That runs the file's code. Read it, and if you trust it, add trust=true (in Python, trust=True)."
        )
    if file and top != "torch":
        log.info(f"The checkpoint's {target} is imported from {file}")


def remember(model: dict[str, Any]) -> None:
    """Note the model.file and the packages that this user trains with, so that their runs open."""
    files = [model_file(model)]
    for target in targets(model):
        module = target.rpartition(".")[0]
        if "." in module or hasattr(sys.modules.get(module), "__path__"):
            files.append(None if module.partition(".")[0] in ("tefn", "torch") else module_file(module))
    for file in filter(None, files):
        with contextlib.suppress(OSError):
            _mark(file).parent.mkdir(parents=True, exist_ok=True)
            _mark(file).write_bytes(bytes(file))


def _mark(file: Path) -> Path:
    return platformdirs.user_cache_path("tefn") / "trained-with" / hashlib.sha256(bytes(file)).hexdigest()


def _top_spec(top: str) -> ModuleSpec | None:
    try:
        return importlib.util.find_spec(top)  # imports nothing for a name without dots
    except ValueError:  # a module that was made in memory
        return None


def _places(top: str) -> list[Path]:
    """The folders of a top-level package, or the file of a top-level module, with and without links."""
    spec = _top_spec(top)
    places = (spec.submodule_search_locations or [str(spec.origin)] * spec.has_location) if spec else []
    return [path for place in places for path in (Path(place).absolute(), Path(place).resolve())]


def module_file(module: str, first: Sequence[Path] = ()) -> Path | None:
    """Find a module's file without importing it. The folders in `first` are searched before Python's path."""
    top, *rest = module.split(".")
    spec = PathFinder.find_spec(top, [*map(str, first)]) or _top_spec(top)
    for name in rest:
        folders = spec and spec.submodule_search_locations
        spec = PathFinder.find_spec(name, list(folders)) if folders else None
    return Path(spec.origin).resolve() if spec and spec.origin and spec.has_location else None


def is_library(file: Path) -> bool:
    """Tell whether a file came with Python or with an installed package. An editable install's did not."""
    standard = file.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    return standard or not {"site-packages", "dist-packages"}.isdisjoint(file.parts)


def _sites() -> list[str]:
    return [*site.getsitepackages(), site.getusersitepackages()]


def _in_standard_library(place: Path) -> bool:
    """`sys.stdlib_module_names` leaves out the test modules."""
    library = Path(sysconfig.get_path("stdlib"))
    return place.parent in (library, library / "lib-dynload")


def _installed(top: str, place: Path) -> bool:
    """Whether pip put the package there, or points to it as an editable install."""
    if any(place.resolve().is_relative_to(Path(folder).resolve()) for folder in _sites()):
        return True
    for package in importlib.metadata.distributions(path=_sites()):
        if top in (package.read_text("top_level.txt") or "").split():
            url = json.loads(package.read_text("direct_url.json") or "{}").get("url")
            if url and place.resolve().as_uri().startswith(f"{url}/"):
                return True
    return False
