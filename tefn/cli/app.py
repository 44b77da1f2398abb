"""Running a function as a Hydra application, with short errors in place of tracebacks."""

import atexit
import functools
import gc
import io
import logging
import os
import sys
from collections.abc import Callable
from typing import Any, cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tefn.cli.overrides import PATH_OPTIONS, check_added, explain, flags_last, quote_paths
from tefn.config.compose import CONF
from tefn.config.settings import Settings
from tefn.errors import TefnError


def run(name: str, task: Callable[[DictConfig], object], usage: str | None) -> None:
    """Run `task` on conf/`name`.yaml and the command line. Failure exits with 1, Ctrl-C with 130."""
    show_messages()
    if {"-h", "--help"} & set(sys.argv[1:]):
        print((usage or "").strip())
        return
    # The libraries create a million lasting objects as they load. Searching those for garbage, over and
    # over and again at exit, would take a fifth of a short command.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    sys.argv[1:] = quote_paths(flags_last(sys.argv[1:]))
    # OpenMP's threads spin while they wait, which is ruinous once another program has one of their cores.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and does not print and exit

    @functools.wraps(task)
    def guarded(config: DictConfig) -> object:
        show_messages()  # a launcher may have started a new process
        try:
            check_added([item for item in HydraConfig.get().overrides.task if item[0] == "+"], name)
            return task(config)
        except Exception as error:  # before Hydra adds a line of its own
            if _interrupted(error):
                raise KeyboardInterrupt from None
            if isinstance(error, TefnError | OmegaConfBaseException):
                sys.exit(f"Error: {explain(error, name)}")
            raise

    try:
        hydra.main(str(CONF), name, version_base="1.3")(guarded)()
    except (Exception, KeyboardInterrupt) as error:
        if _interrupted(error):
            print("\nInterrupted.", file=sys.stderr)
            sys.exit(130)
        if isinstance(error, TefnError | HydraException | OmegaConfBaseException):
            sys.exit(f"Error: {explain(error, name)}")
        raise


def _interrupted(error: BaseException | None) -> bool:
    """Say whether Ctrl-C caused `error`, as when it makes a library's clean-up fail."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, KeyboardInterrupt):
            return True
        seen.add(id(error))
        error = error.__context__
    return False


def options(config: DictConfig) -> dict[str, Any]:
    """Resolve the configuration to plain Python, with paths as text even if they look like numbers."""
    for name in config:
        if OmegaConf.is_missing(config, name):
            raise TefnError(f"The option {name!s} is required: add {name!s}=PATH. --help shows examples.")
    plain = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    return plain | {name: str(plain[name]) for name in PATH_OPTIONS if plain.get(name) is not None}


def given() -> list[str]:
    """Name the options on the running job's command line."""
    return [item.partition("=")[0].lstrip("+~") for item in HydraConfig.get().overrides.task]


def reading_overrides(options: dict[str, Any]) -> dict[str, Any]:
    """Give the file options that are set for a saved model's new tables. They need such a table."""
    overrides = {name: value for name, value in options["dataset"].items() if value is not None}
    if overrides and not (options["input"] or options.get("future")):
        raise TefnError(
            f"dataset.{min(overrides)} says how to read a table, and none is given. Add input=FILE."
        )
    return overrides


def inputs(options: dict[str, Any], trained_with: Settings) -> list[str]:
    """List the files that a command must not overwrite."""
    paths = (*map(options.get, ("checkpoint", "input", "future")), trained_with.dataset.path)
    return [path for path in paths if path]


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            print(record.getMessage(), flush=True)
        else:
            print(f"{record.levelname.capitalize()}: {record.getMessage()}", file=sys.stderr, flush=True)


def show_messages() -> None:
    """Print the package's log: results on standard output, warnings on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name may lie outside the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("tefn")
    logger.handlers, logger.propagate = [_Console()], False
    logger.setLevel(logging.INFO)
