"""The fingerprint of the user's own source that a run uses. Nothing is imported to take it.

It is a digest of syntax trees, so comments, docstrings, layout, folders and Python's version do not count.
"""

import ast
import contextlib
import dis
import hashlib
import importlib.util
import inspect
import linecache
import logging
import marshal
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from tefn.config.model_file import FolderLoader, model_file, module_name, redirected, written_name
from tefn.config.settings import Settings
from tefn.config.trust import is_library, module_file, targets
from tefn.errors import TefnError

log = logging.getLogger(__name__)

SCRIPT_GUARD = ast.dump(ast.parse("__name__ == '__main__'", mode="eval").body)


class Source(NamedTuple):
    """One of the user's modules, or one definition in a script or notebook."""

    digest: str
    uses: list[str]  # the dotted paths that it imports or refers to
    file: Path | None = None
    text: bytes = b""


# By file: the import's spec, which a reload replaces, the module's functions, and the source that they run.
_imported: dict[Path, tuple[object, set[str], Source]] = {}


def fingerprinted(settings: Settings) -> Settings:
    """Fill in `code`: the model's fingerprint, and after a dash that of any further code that trains it."""
    model = _model_sources(settings)
    training = {name: source for name, source in _run_sources(settings).items() if name not in model}
    digests = [_combined(sources) for sources in (model, training)]
    return replace(settings, code="-".join(digests).rstrip("-") or None)


def model_changed(settings: Settings) -> list[str]:
    """Name the modules of a fitted model's own code, if that code has changed since the fit."""
    recorded = (settings.code or "").partition("-")[0]
    sources = _model_sources(settings) if recorded else {}
    return [] if _combined(sources) == recorded else sorted(map(written_name, sources))


def source_facts(settings: Settings) -> dict[str, Any]:
    """Give what a run records beside its fingerprint: what it covers, and the git commit if there is one."""
    sources = _run_sources(settings)
    files = [source.file for source in sources.values() if source.file]
    facts: dict[str, Any] = {"modules": sorted(map(written_name, sources))}
    folder = files[0].parent if files else Path()
    with contextlib.suppress(OSError, ValueError, subprocess.CalledProcessError):
        top, commit = _git(folder, "rev-parse", "--show-toplevel", "HEAD").splitlines()
        inside = [str(file) for file in files if file.is_relative_to(top)]
        status = _git(folder, "status", "--porcelain", "--ignored", "--", *inside) if inside else "unsaved"
        facts |= {"commit": commit, "uncommitted": bool(status)}
    return facts


@contextlib.contextmanager
def unedited(settings: Settings) -> Iterator[None]:
    """Raise if the block imports a module that has been edited since the block began."""
    waiting = {name: source for name, source in _run_sources(settings).items() if name not in sys.modules}
    yield
    for name, source in waiting.items():
        if name in sys.modules and not _runs(sys.modules[name], source.text, _functions(sys.modules[name])):
            raise TefnError(f"{source.file} was edited during the fit, which then imported it. Fit again.")


def _model_sources(settings: Settings) -> dict[str, Source]:
    file = model_file(settings.model)
    return own_sources([*targets(settings.model), *([module_name(file)] if file else [])])


def _run_sources(settings: Settings) -> dict[str, Source]:
    paths = [option for option in (settings.loss, settings.schedule) if "." in option]
    return _model_sources(settings) | own_sources([*targets(settings.to_dict()), *paths])


def own_sources(paths: Iterable[str], folders: Sequence[Path] = ()) -> dict[str, Source]:
    """Find the user's code that these dotted paths lead to. `folders` are searched before Python's path."""
    sources: dict[str, Source] = {}
    queue = list(paths)
    seen = set()
    while queue:
        name = queue.pop(0)
        if name in seen or name in ("", "__main__") or name.partition(".")[0] == "tefn":
            continue
        seen.add(name)
        parent, _, last = name.rpartition(".")
        queue.append(parent)  # a class's module, or a module's package
        if source := _definition(last) if parent == "__main__" else _module(name, folders):
            sources[name] = source
            queue += source.uses
    return sources


def _module(name: str, folders: Sequence[Path] = ()) -> Source | None:
    """Read a module if it is the user's own. One that has been imported is described as it was then."""
    module = sys.modules.get(name)
    origin = getattr(module, "__dict__", {}).get("__file__")
    imported = Path(origin).resolve() if origin else None
    file = module_file(name, folders) if folders or not imported else imported
    if file is None:
        return None
    installed = is_library(file) or is_library(Path(origin or file))  # an install may be of links
    if installed and written_name(name) == name:  # a model.file counts wherever it lies
        return None
    if module is None or file != imported:
        return _read(name, file)
    functions = _functions(module)
    spec, earlier_functions, source = _imported.get(file, (None, None, None))
    if source and earlier_functions != functions and not _runs(module, source.text, functions):
        source = None  # IPython's autoreload can replace functions without a reload
    if source is None or spec is not module.__spec__:
        source = _read(name, file)
        running = functions | _cached_bytecode(module)
        if not _runs(module, source.text, running):
            log.warning(
                f"{file} was edited after Python had read it, so its earlier code runs. "
                "To use the edit, reload the module or restart Python."
            )
            source = Source(_digest([source.digest, *sorted(running)]), source.uses, file)
        _imported[file] = (module.__spec__, functions, source)
    return source


def _read(name: str, file: Path) -> Source:
    text = b""
    try:
        text = file.read_bytes()
        tree = ast.parse(text)
    except (OSError, SyntaxError, ValueError):  # deleted, half written, or a compiled extension
        return Source(_digest(text), [], file, text)
    tree.body = [node for node in tree.body if not _only_in_script(node)]
    package = name if file.stem == "__init__" else name.rpartition(".")[0]
    uses = [redirected(path, name) for path in _imports(tree, package)]
    return Source(_digest(_syntax(tree)), uses, file, text)


def _only_in_script(node: ast.stmt) -> bool:
    return isinstance(node, ast.If) and not node.orelse and ast.dump(node.test) == SCRIPT_GUARD


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """Give the absolute dotted path of all that is imported anywhere in the tree."""
    for node in ast.walk(tree):
        with contextlib.suppress(ImportError):  # a relative import that leaves its package
            match node:
                case ast.Import(names):
                    yield from (alias.name for alias in names)
                case ast.ImportFrom(module, names, level):
                    base = importlib.util.resolve_name("." * level + (module or ""), package)
                    yield from (f"{base}.{alias.name}" for alias in names)
                case ast.Call(function, [ast.Constant(str(module)), *_]):
                    if ast.unparse(function).endswith(("import_module", "__import__")):
                        yield importlib.util.resolve_name(module, package)


def _syntax(node: Any) -> Any:
    """Turn a syntax tree into lists, without docstrings, and without the empty parts that versions add."""
    match node:
        case ast.Expr(ast.Constant()) | ast.Pass():
            return None
        case ast.Constant(value):
            return ascii(value)
        case ast.JoinedStr(values):
            return ["JoinedStr", [part for part in _syntax(values) if part != "''"]]
        case ast.AST():
            fields = [[name, _syntax(value)] for name, value in sorted(ast.iter_fields(node))]
            return [type(node).__name__, *(field for field in fields if field[1])]
        case list():
            return [part for item in node if (part := _syntax(item)) or item is None]
    return node


def _definition(name: str) -> Source | None:
    """Describe a global of the script or notebook. What the model never refers to does not count."""
    main = sys.modules["__main__"]
    value = vars(main).get(name)
    if inspect.ismodule(value):
        submodules = [other for other in list(sys.modules) if other.startswith(f"{value.__name__}.")]
        return Source(_digest(value.__name__), [value.__name__, *submodules])
    if name not in vars(main):
        return None
    if not (inspect.isclass(value) or inspect.isroutine(value)):
        kind = type(value)
        return Source(_digest(_plain(value)), [f"{kind.__module__}.{kind.__name__}"])
    if value.__module__ != "__main__":
        return Source(_digest(value.__name__), [f"{value.__module__}.{value.__name__}"])
    codes = list(_codes([value], "__main__"))
    script = _module("__main__")
    tree = _statement(value.__name__, codes[0], script) if codes else None
    if tree:
        syntax = _syntax(tree)
        uses = [*(f"__main__.{word}" for word in _globals(tree)), *_imports(tree, "")]
    else:  # typed at a prompt, or a class without methods
        attributes = [(key, _plain(item)) for key, item in vars(value).items() if not key.startswith("__")]
        syntax = [attributes, sorted(map(_bytecode, codes))]
        uses = [f"__main__.{word}" for code in codes for word in _globals(code)]
    uses += [f"{base.__module__}.{base.__name__}" for base in getattr(value, "__bases__", ())]
    return Source(_digest(syntax), uses, script.file if script else None)


def _globals(definition: ast.AST | CodeType) -> list[str]:
    """Name the globals that a definition reads."""
    if isinstance(definition, ast.AST):
        definition = compile(ast.unparse(definition), "", "exec", dont_inherit=True)
    steps = (step for code in _nested(definition) for step in dis.get_instructions(code))
    names = (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    return [name for name in names if not name.startswith("__")]


def _statement(name: str, code: CodeType, script: Source | None) -> ast.AST | None:
    """Find the class or function of this name that holds `code`, in the script or in a notebook's cell."""
    text = script.text if script else "".join(linecache.getlines(code.co_filename))
    with contextlib.suppress(SyntaxError):
        for node in ast.walk(ast.parse(text)):
            named = isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == name
            if named and code.co_firstlineno <= getattr(node, "end_lineno", 0):
                return node
    return None


def _plain(value: Any) -> str:
    """Write out plain data, and the plain fields of an object. Of anything else, name the type."""
    for candidate in (value, getattr(value, "__dict__", value)):
        with contextlib.suppress(ValueError, SyntaxError, TypeError):
            literal = ast.literal_eval(repr(candidate))
            return ascii(sorted(map(ascii, literal)) if isinstance(literal, set) else literal)
    return type(value).__name__


def _codes(values: Iterable[Any], module: str, owner: str = "") -> Iterator[CodeType]:
    """Give the code of the functions and methods among `values` that this module defines."""
    for value in values:
        if isinstance(value, property | staticmethod | classmethod):
            value = value.fget if isinstance(value, property) else value.__func__
        if inspect.isclass(value) and value.__module__ == module and value.__qualname__.startswith(owner):
            yield from _codes(list(vars(value).values()), module, f"{value.__qualname__}.")
        elif inspect.isfunction(value) and value.__module__ == module:
            code = getattr(inspect.unwrap(value), "__code__", None)
            if code and "__create_fn__" not in code.co_qualname:  # a dataclass's generated methods
                yield code


def _functions(module: ModuleType) -> set[str]:
    codes = _codes(list(vars(module).values()), module.__name__)
    return {_bytecode(code) for code in codes if code.co_filename == module.__file__}


def _cached_bytecode(module: ModuleType) -> set[str]:
    """Describe what the import left in __pycache__. Unlike the functions, that has the module's constants."""
    if not sys.dont_write_bytecode:
        with contextlib.suppress(OSError, EOFError, ValueError):
            cached = Path(getattr(module.__spec__, "cached", None) or "").read_bytes()
            return {_bytecode(marshal.loads(cached[16:]))}  # after the header of PEP 552
    return set()


def _runs(module: ModuleType, text: bytes, running: set[str]) -> bool:
    """Tell whether `text` compiles to the bytecode that is running."""
    if type(module.__loader__) not in (SourceFileLoader, FolderLoader):
        return True  # another loader may rewrite the code, as pytest's does
    try:
        return running <= set(map(_bytecode, _nested(compile(text, "", "exec", dont_inherit=True))))
    except (SyntaxError, ValueError):
        return False


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _bytecode(value: Any) -> str:
    """Digest a code object, or one of its constants, without file names and line numbers."""
    if isinstance(value, CodeType):
        return _digest([value.co_name, value.co_code, value.co_names, *map(_bytecode, value.co_consts)])
    return _digest(sorted(map(ascii, value)) if isinstance(value, frozenset) else value)


def _combined(sources: dict[str, Source]) -> str:
    digests = sorted((written_name(name), source.digest) for name, source in sources.items())
    return _digest(digests)[:10] if sources else ""


def _digest(value: Any) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _git(folder: Path, *arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout
