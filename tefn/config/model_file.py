"""Importing `model.file`, a model in Time-Series-Library's convention, with the folder around it.

Such files import `layers` and `utils` as top-level packages, and every paper has its own. So each folder
becomes a package with a name of its own, and the import statements in its modules look there first.
Python's path is left as it is.
"""

import builtins
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from tefn.errors import TefnError, first_line

TSLIB = "tefn.models.tslib.TSLibModel"
PREFIX = "_model_folder_"  # of the folders' packages


def model_file(model: Mapping[str, Any]) -> Path | None:
    """Give the file that these model options run, or None if they name an ordinary class."""
    if model.get("_target_") != TSLIB:
        return None
    if not model.get("file"):
        raise TefnError("model=tslib needs a model's file, such as model.file=models/TimeXer.py.")
    return whole_path(model["file"])


def whole_path(file: object) -> Path:
    """Resolve the links in a file's folder. A file that is itself a link keeps its own neighbours."""
    path = Path(str(file)).expanduser()
    return path.parent.resolve() / path.name


def relocated(model: dict[str, Any]) -> dict[str, Any]:
    """Look for a saved model's file on Python's path, if it is no longer where it was trained."""
    file = model_file(model)
    if file is None or file.is_file():
        return model
    places = (Path(folder, file.parent.name, file.name) for folder in sys.path)
    return model | {"file": str(whole_path(next(filter(Path.is_file, places), file)))}


def root_of(file: Path) -> Path:
    """Give the folder from which a model's file imports: the one above `models/`, or else its own."""
    above = file.parent.parent
    return above if file.parent.name in ("model", "models") or (above / "layers").is_dir() else file.parent


def module_name(file: Path) -> str:
    """Make the file's folder a package, and give the file's name in it. None of its code is run."""
    root = root_of(file)
    package = PREFIX + hashlib.sha256(bytes(root)).hexdigest()[:12]
    if package not in sys.modules:
        spec = ModuleSpec(package, None, is_package=True)
        spec.submodule_search_locations = [str(root)]
        sys.modules[package] = importlib.util.module_from_spec(spec)
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    return ".".join([package, *file.relative_to(root).with_suffix("").parts])


def written_name(name: str) -> str:
    """Give a module's name as its folder's code writes it, which does not depend on the folder's place."""
    return name.partition(".")[2] if name.startswith(PREFIX) else name


def redirected(name: str, importer: str) -> str:
    """Give the module that an absolute import of `name` means in the module `importer`."""
    package = importer.partition(".")[0]
    top = name.partition(".")[0]
    if not package.startswith(PREFIX) or top == "tefn":
        return name
    root = Path(sys.modules[package].__path__[0])
    in_folder = (root / f"{top}.py").is_file() or any((root / top).glob("*.py"))
    return f"{package}.{name}" if in_folder else name


def import_model(file: Path) -> Any:
    """Run a model's file, and give its class: `Model`, or the one that is named as the file is."""
    if not file.is_file():
        raise TefnError(f"There is no model.file at {file}. Give the path of a model's Python file.")
    if file.suffix != ".py" or str(file.relative_to(root_of(file))).count(".") > 1:
        raise TefnError(f"model.file must be a .py file with no other dot in its name, got {file}.")
    name = module_name(file)
    if name not in sys.modules:
        importlib.invalidate_caches()  # the file may be newer than Python's list of its folder
    try:
        module = importlib.import_module(name)
    except Exception as error:  # the user's code can raise anything
        raise TefnError(f"Cannot import {file}: {failure(error, file)}") from error
    kind = getattr(module, "Model", None) or getattr(module, file.stem, None)
    if not isinstance(kind, type):
        raise TefnError(f"{file} has no class Model. Give the file that defines Model(configs).")
    return kind


def failure(error: Exception, file: Path) -> str:
    """Say what went wrong in a model's code, and how to get a module that it lacks."""
    if isinstance(error, ModuleNotFoundError) and error.name:
        if error.name.startswith(PREFIX):
            return f"it needs {written_name(error.name)}, which is not in {root_of(file)}. Copy it there."
        return f"it needs the module {error.name}. Install its package, or put it in {root_of(file)}."
    return f"{first_line(error).rstrip('.')}."


class FolderLoader(SourceFileLoader):
    """Runs a module with an `__import__` that looks in its folder first, also from inside a function."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        super().exec_module(module)

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
    ) -> ModuleType:
        target = name if level else redirected(name, self.name)
        module = builtins.__import__(target, globals, locals, fromlist, level)
        # `import layers.Embed` binds the top-level package, which is to be `layers`, not the folder.
        return module if fromlist or target == name else getattr(module, name.partition(".")[0])


class _Finder:
    """Finds the modules of a folder's package as Python does, and gives them a `FolderLoader`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith(PREFIX) and path else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = FolderLoader(name, spec.loader.path)
        return spec


_FINDER = _Finder()
