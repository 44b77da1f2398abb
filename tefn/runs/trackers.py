"""Where a run's curves and scores go as it trains: W&B, a CSV file or nowhere."""

import contextlib
import logging
import math
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from tefn.config.settings import LoggerSettings
from tefn.errors import first_line
from tefn.runs.helper import Helper

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10.0
UPLOAD_SECONDS = 60.0


class Tracker:
    """Records nothing. The base of those that do."""

    def log(self, values: dict[str, float]) -> None:
        """Record one epoch."""

    def results(self, metrics: dict[str, float], config: dict[str, Any], images: dict[str, Path]) -> None:
        """Record the final scores, and settings that were only decided during the run."""

    def close(self, failed: bool) -> None:
        pass


class CsvTracker(Tracker):
    """`history.csv`: a row per epoch, then one with the final scores."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "history.csv"
        self.rows: list[dict[str, float]] = []

    def log(self, values: dict[str, float]) -> None:
        self.rows.append(values)
        pd.DataFrame(self.rows, dtype=object).to_csv(self.path, index=False)

    def results(self, metrics: dict[str, float], config: dict[str, Any], images: dict[str, Path]) -> None:
        self.log(metrics)


class WandbTracker(Tracker):
    """One W&B run, kept in the run folder. No failure of W&B's is allowed to end the training."""

    unreachable = False  # a sweep waits for a dead server once, not once per job

    def __init__(
        self,
        settings: LoggerSettings,
        folder: Path,
        config: dict[str, Any],
        group: str | None,
        resume: bool = False,
    ):
        self.run: Any = None
        self.uploaded = 0  # a resumed run is given every epoch again, and the server has the first of them
        self.cleanup = contextlib.ExitStack()
        arguments = {"project": settings.project, "entity": settings.entity, "dir": folder}
        arguments |= {"name": folder.name, "group": group, "id": _last_id(folder) if resume else None}
        with _survive("start"):
            self.cleanup.enter_context(quiet_wandb())
            self.run = _start({**arguments, "config": config})
            self.uploaded = self.run.starting_step if self.run and resume else 0
            if self.run:
                _save_requirements(self.run)

    def log(self, values: dict[str, Any]) -> None:
        if self.uploaded:
            self.uploaded -= 1
        elif self.run:
            with _survive("log"):
                self.run.log(values)

    def results(self, metrics: dict[str, float], config: dict[str, Any], images: dict[str, Path]) -> None:
        if self.run:
            import wandb

            with _survive("log"):
                self.run.config.update(config, allow_val_change=True)
                self.run.log({**metrics, **{name: wandb.Image(str(path)) for name, path in images.items()}})
                self.run.summary.update(metrics)

    def tables(self, tables: dict[str, pd.DataFrame]) -> None:
        """Record tables. A column may mix types, as an option does that is a number or `auto`."""
        if self.run:
            import wandb

            with _survive("log"):
                for name, table in tables.items():
                    self.run.log({name: wandb.Table(dataframe=table, allow_mixed_types=True)})

    def gallery(self, name: str, paths: list[Path]) -> None:
        """Record images under one key. Those that W&B has no room for in one step go into the next."""
        if self.run:
            import wandb

            room = wandb.Image.MAX_ITEMS
            with _survive("log"):
                for start in range(0, len(paths), room):
                    self.run.log({name: [wandb.Image(str(path)) for path in paths[start : start + room]]})

    def close(self, failed: bool) -> None:
        with _survive("close"), self.cleanup:
            if not self.run:
                return
            sync = _sync_command(Path(self.run.dir).parent)
            where = f"offline. To upload: {sync}" if self.run.offline else self.run.url
            with _survive(f"finish (to upload later: {sync})"):
                self.run.finish(exit_code=int(failed))
                if not failed:
                    log.info(f"  W&B     {where}")


class HelpersTracker(Tracker):
    """A `WandbTracker` that lives in the command's helper process."""

    def __init__(self, helper: Helper, *arguments: Any) -> None:
        self.helper = helper
        helper.send(_open_in_helper, *arguments)

    def log(self, values: dict[str, float]) -> None:
        self.helper.send(_call_in_helper, "log", values)

    def results(self, metrics: dict[str, float], config: dict[str, Any], images: dict[str, Path]) -> None:
        self.helper.send(_call_in_helper, "results", metrics, config, images)

    def close(self, failed: bool) -> None:
        if not self.helper.call(_call_in_helper, "close", failed):
            log.warning("W&B could not finish: the process that kept its run has ended.")


_in_helper = Tracker()


def _open_in_helper(*arguments: Any) -> None:
    global _in_helper
    _in_helper = WandbTracker(*arguments)


def _call_in_helper(method: str, *arguments: Any) -> None:
    getattr(_in_helper, method)(*arguments)


@contextlib.contextmanager
def quiet_wandb() -> Iterator[None]:
    """Silence W&B, and then leave it in this process as it was found."""
    import wandb
    from wandb.sdk.wandb_setup import singleton

    session = singleton()
    ours = session.settings_if_loaded is None
    previous = session.settings
    wandb.termsetup(wandb.Settings(silent=True), None)
    try:
        yield
    finally:
        wandb.termsetup(previous, None)
        # W&B reads the environment once a session, so one left behind would ignore the caller's changes.
        if ours and not session.most_recent_active_run:
            with contextlib.suppress(SystemExit):  # how W&B reports that its service has died
                wandb.teardown()


@contextlib.contextmanager
def one_session() -> Iterator[None]:
    """The runs that start within this share one W&B service, and do not each wait for their own."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(Exception):  # each run will fail in the same way, and say so
            stack.enter_context(quiet_wandb())
        yield


def logged_in() -> bool:
    """Whether W&B is online and has credentials. `wandb.login` says no whenever a run is open."""
    from wandb.sdk.lib.wbauth import authenticate_session
    from wandb.sdk.wandb_setup import singleton

    settings = singleton().settings
    return settings.mode == "online" and bool(
        authenticate_session(host=settings.base_url, source="tefn", prompt=False, update_session=False)
    )


def _start(arguments: dict[str, Any]) -> Any:
    import wandb

    session = wandb.setup()
    if session.settings.mode == "disabled":
        return None  # a disabled run would take the place of the caller's `wandb.run`
    settings: dict[str, Any] = {"silent": True, "console": "off", "init_timeout": CONNECT_SECONDS}
    settings |= {"finish_timeout": UPLOAD_SECONDS, "finish_timeout_raises": True, "reinit": "create_new"}
    settings["x_save_requirements"] = False
    if Helper.command:
        settings["x_stats_pid"] = Helper.command  # the system charts show the process that trains
    with _apart_from_open_run(session):
        offline = arguments
        try:
            if not WandbTracker.unreachable and logged_in():
                # A failed start keeps its id in use, so an id that matters waits for the server's answer.
                if arguments["id"] or session.settings.run_id:
                    wandb.Api(timeout=math.ceil(CONNECT_SECONDS))
                offline = arguments | {"id": None}
                return wandb.init(**arguments, settings=settings, resume="allow" if arguments["id"] else None)
        except Exception as error:
            WandbTracker.unreachable = True
            log.warning(f"W&B cannot be reached, so the run is logged offline ({first_line(error)})")
        return wandb.init(**offline, settings=settings, mode="offline")


def _save_requirements(run: Any) -> None:
    """W&B's own list of packages parses each one's metadata, which is most of the time that a start takes."""
    import wandb

    if wandb.setup().settings.x_save_requirements:
        folders = (path for entry in sys.path for path in Path(entry).glob("*.dist-info"))
        requirements = {folder.stem.replace("-", "==", 1) for folder in folders}
        path = Path(run.dir, "requirements.txt")
        path.write_text("".join(f"{line}\n" for line in sorted(requirements)), "utf-8")
        run.save(path, base_path=run.dir, policy="now", glob=False)


@contextlib.contextmanager
def _apart_from_open_run(session: Any) -> Iterator[None]:
    """An agent's run id, sweep and parameters belong to the caller's run, if one is open."""
    if not session.most_recent_active_run:
        yield
        return
    with tempfile.TemporaryDirectory() as folder:
        # Without a file to read, W&B would reuse the parameters that it read for the caller's run.
        no_parameters = Path(folder, "parameters.yaml")
        no_parameters.write_text("{}", "utf-8")
        apart = {"run_id": None, "sweep_id": None, "sweep_param_path": str(no_parameters)}
        previous = {name: getattr(session.settings, name) for name in apart}
        for name, value in apart.items():
            setattr(session.settings, name, value)
        try:
            yield
        finally:
            for name, value in previous.items():
                setattr(session.settings, name, value)


def _last_id(folder: Path) -> str | None:
    """The id of the folder's latest W&B run. An offline run follows a failed start of the same second."""

    def started(path: Path) -> tuple[str, bool]:
        name = path.parent.name
        return name.removeprefix("offline-").split("-")[1], name.startswith("offline-")

    latest = max(folder.glob("wandb/*run-*/run-*.wandb"), key=started, default=None)
    return latest.stem.removeprefix("run-") if latest else None


def _sync_command(path: Path) -> str:
    with contextlib.suppress(ValueError):
        path = path.relative_to(Path.cwd())
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join(["wandb", "sync", str(path)])


@contextlib.contextmanager
def _survive(action: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning(f"W&B could not {action}: {first_line(error)}")


@contextlib.contextmanager
def track(
    settings: LoggerSettings, folder: Path, config: dict[str, Any], group: str | None, resume: bool = False
) -> Iterator[Tracker]:
    """With `resume`, the folder's W&B run goes on, and the caller logs every epoch again from the first."""
    tracker: Tracker
    if settings.name == "wandb" and Helper.running:
        tracker = HelpersTracker(Helper.running, settings, folder, config, group, resume)
    elif settings.name == "wandb":
        tracker = WandbTracker(settings, folder, config, group, resume)
    else:
        tracker = CsvTracker(folder) if settings.name == "csv" else Tracker()
    try:
        yield tracker
    except BaseException:
        tracker.close(failed=True)
        raise
    tracker.close(failed=False)
