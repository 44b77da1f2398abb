"""Running a function as a Hydra application, with short errors in place of tracebacks."""

import functools
import logging
import os
import sys
from collections.abc import Callable
from typing import Any, cast

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tefn.cli.overrides import PATH_OPTIONS, explain, quote_paths
from tefn.errors import TefnError
from tefn.presets import CONF


def run(name: str, task: Callable[[DictConfig], object], usage: str | None) -> None:
    """Run `task` on conf/`name`.yaml and the command line. Failure exits with 1, Ctrl-C with 130."""
    if {"-h", "--help"} & set(sys.argv[1:]):
        print((usage or "").strip())
        return
    show_messages()
    sys.argv[1:] = quote_paths(sys.argv[1:])
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, and does not print and exit

    @functools.wraps(task)
    def guarded(config: DictConfig) -> None:
        show_messages()  # a launcher may have started a new process
        try:
            task(config)
        except (TefnError, OmegaConfBaseException) as error:  # before Hydra adds a line of its own
            sys.exit(f"Error: {explain(error, name)}")

    try:
        hydra.main(str(CONF), name, version_base="1.3")(guarded)()
    except (TefnError, HydraException, OmegaConfBaseException) as error:
        sys.exit(f"Error: {explain(error, name)}")
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        sys.exit(130)


def options(config: DictConfig) -> dict[str, Any]:
    """The resolved configuration as plain Python, with paths as text even if they look like numbers."""
    for name in config:
        if OmegaConf.is_missing(config, name):
            raise TefnError(f"The option {name!s} is required: add {name!s}=PATH. --help shows examples.")
    plain = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))
    return plain | {name: str(plain[name]) for name in PATH_OPTIONS if plain.get(name) is not None}


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            print(record.getMessage(), flush=True)
        else:
            print(f"{record.levelname.capitalize()}: {record.getMessage()}", file=sys.stderr, flush=True)


def show_messages() -> None:
    """Print the package's log: results on standard output, warnings on standard error."""
    logger = logging.getLogger("tefn")
    logger.handlers, logger.propagate = [_Console()], False
    logger.setLevel(logging.INFO)
