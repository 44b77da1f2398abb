"""Sweeps that survive: progress, skipped and failed jobs, and the closing table.

Hydra stops at the first job that raised, and only once all have run. So a job never raises here: it
leaves its outcome in the sweep's folder, where every launcher's workers can write and count them.
"""

import contextlib
import functools
import json
import logging
import math
import shutil
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from tefn.cli.grid import GridWorkers
from tefn.cli.overrides import explain
from tefn.cli.workers import Ticket
from tefn.config.settings import LoggerSettings
from tefn.errors import Diverged, TefnError
from tefn.files import write_atomically

if TYPE_CHECKING:
    from tefn.job import Job

log = logging.getLogger(__name__)

Outcome = dict[str, Any]


class Opening(Callback):
    """Notes the sweep's size before its first job. conf/train.yaml installs it."""

    config: DictConfig | None = None
    relay: threading.Thread | None = None
    workers: GridWorkers | None = None
    over = threading.Event()

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        Opening.config = config
        grid = config.hydra.sweeper.get("params") or {}
        arguments = [*(f"{key}={value}" for key, value in grid.items()), *config.hydra.overrides.task]
        items = {item.get_key_element(): item for item in OverridesParser.create().parse_overrides(arguments)}
        swept = {key: item for key, item in items.items() if item.is_sweep_override()}
        sweeper = config.hydra.sweeper
        if "n_trials" in sweeper:
            jobs = sweeper.n_trials
            if "seed" in sweeper.sampler and sweeper.sampler.seed is None:
                sweeper.sampler.seed = config.seed  # so that the same command asks for the same trials
        elif all(item.is_discrete_sweep() for item in swept.values()):
            jobs = math.prod(len(list(item.sweep_string_iterator())) for item in swept.values())
        else:
            sys.exit("Error: An interval needs a sweeper that searches. Add hydra/sweeper=optuna.")
        plan = {"jobs": jobs, "varied": list(swept)}
        try:
            Opening.workers = GridWorkers.for_sweep(config, jobs)
            write_atomically(Path(config.hydra.sweep.dir) / "plan.json", json.dumps(plan))
        except TefnError as error:  # Hydra would turn it into a warning and go on
            sys.exit(f"Error: {error}")
        launcher = config.hydra.launcher
        if launcher.get("n_jobs") == 0:
            sys.exit("Error: hydra.launcher.n_jobs must be at least 1, or -1 for every core.")
        if launcher._target_.endswith("SlurmLauncher") and not shutil.which("srun"):
            sys.exit("Error: SLURM's srun is not on the PATH. Without it, use hydra/launcher=submitit_local.")
        if "submitit" in launcher._target_:  # its jobs print to log files
            Opening.relay = threading.Thread(target=_relay, args=(Path(config.hydra.sweep.dir), plan["jobs"]))
            Opening.relay.start()

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        if Opening.workers is not None:
            Opening.workers.drain()


def _relay(folder: Path, jobs: int) -> None:
    """Announce each job's outcome as it appears, until the sweep is over."""
    announced: set[Path] = set()
    running = True
    while running:
        running = not Opening.over.wait(1)
        for path in sorted(set(folder.glob("*/outcome.json")) - announced):
            announced.add(path)
            _announce(json.loads(path.read_text()), len(announced), jobs)


def name() -> str | None:
    """Return the name of the sweep that the running job belongs to, if any."""
    hydra = HydraConfig.get()
    return Path(hydra.sweep.dir).name if hydra.mode == RunMode.MULTIRUN else None


def validation_mse(run: Path) -> float:
    return json.loads((run / "metrics.json").read_text("utf-8")).get("val/mse", math.inf)


def run_one(prepare: Callable[[], "Path | Job"]) -> float:
    """Run one job of a sweep and return its validation MSE, or infinity if it failed.

    `prepare` gives the job, or the folder that an earlier run of it filled. A job that goes to a worker has
    no score yet and gets NaN, which the grid sweeper never reads.
    """
    hydra = HydraConfig.get()
    workers = Opening.workers
    folder = Path(hydra.sweep.dir)
    plan = json.loads((folder / "plan.json").read_text())
    label = " ".join(item for item in hydra.overrides.task if item.partition("=")[0] in plan["varied"])

    def record(outcome: Outcome | ChildProcessError) -> float:
        if isinstance(outcome, ChildProcessError):
            outcome = {"status": "failed", "error": f"{outcome}. If memory ran out, set workers=1."}
        outcome = {"label": label, **outcome}
        write_atomically(folder / str(hydra.job.num) / "outcome.json", json.dumps(outcome))
        _announce(outcome, len(list(folder.glob("*/outcome.json"))), plan["jobs"])
        return validation_mse(Path(outcome["run"])) if "run" in outcome else math.inf

    try:
        job = prepare()
        if workers and not isinstance(job, Path) and workers.has(job.id):
            workers.drain()  # a repeat is skipped, once its first run has finished
            job = prepare()
        shared = workers and not isinstance(job, Path) and workers.suit(job)
    except Exception as error:
        return record(_failure(error))
    if isinstance(job, Path):
        return record({"status": "skipped", "run": str(job)})
    if workers and shared:
        workers.submit(functools.partial(_run, job), Ticket(job.id, record))
        return math.nan
    if workers:
        workers.drain()  # a large job has every core to itself
    return record(_run(job))


def _run(job: "Job") -> Outcome:
    try:
        return {"status": "done", "run": str(job.run())}
    except Exception as error:
        return _failure(error)


def _failure(error: Exception) -> Outcome:
    if isinstance(error, TefnError | OmegaConfBaseException):
        return {"status": "failed", "error": explain(error, "train"), "diverged": isinstance(error, Diverged)}
    traceback.print_exc()
    return {"status": "failed", "error": f"{type(error).__name__}: {error}"}


def _announce(outcome: Outcome, ended: int, jobs: int) -> None:
    progress = f"[{ended}/{jobs}]"
    label = outcome["label"]
    if outcome["status"] == "failed":
        log.error(f"{progress} failed: {label}: {outcome['error']}")
    elif outcome["status"] == "skipped":
        log.info(f"{progress} skipped, finished before: {label}")
    else:
        log.info(f"{progress} done: {label}\n")


@contextlib.contextmanager
def closing() -> Iterator[None]:
    """After a sweep, print its table and exit with 1 if any job did not finish."""
    Opening.config = Opening.relay = Opening.workers = None
    Opening.over.clear()
    try:
        yield
    finally:
        if Opening.workers is not None:
            Opening.workers.close()
        Opening.over.set()
        if Opening.relay is not None:
            Opening.relay.join()
    if Opening.config is not None:
        _close(Opening.config)


def _close(config: DictConfig) -> None:
    folder = Path(config.hydra.sweep.dir)
    paths = sorted(folder.glob("*/outcome.json"), key=lambda path: int(path.parent.name))
    jobs = json.loads((folder / "plan.json").read_text())["jobs"]
    if "Grid" in config.hydra.sweeper.get("sampler", {}).get("_target_", ""):
        jobs = len(paths)  # Optuna stops when its grid is used up
    outcomes = [json.loads(path.read_text()) for path in paths]
    runs = [Path(outcome["run"]) for outcome in outcomes if "run" in outcome]
    skipped = sum(outcome["status"] == "skipped" for outcome in outcomes)
    hint = " (force=true reruns them)" if skipped else ""
    log.info(f"\n{jobs} jobs: {len(runs) - skipped} ran, {skipped} skipped{hint}, {jobs - len(runs)} failed.")
    if runs:
        _summarise(runs, config)
    searched = runs and "n_trials" in config.hydra.sweeper  # to a search, a diverged trial is a result
    if len(runs) + (sum(outcome.get("diverged", 0) for outcome in outcomes) if searched else 0) < jobs:
        failures = [f"  {outcome['label']}: {outcome['error']}" for outcome in outcomes if "error" in outcome]
        sys.exit("\n".join([f"Error: {jobs - len(runs)} of {jobs} jobs failed.", *failures]))


def _summarise(folders: list[Path], config: DictConfig) -> None:
    from tefn.analysis.runs import load_runs
    from tefn.analysis.summary import sweep_summary
    from tefn.analysis.workspace import draw_sweep, log_sweep

    runs = load_runs(folders)
    if runs.empty:
        return
    log.info(f"{sweep_summary(runs)}\nEach job's folder is in {folders[0].parent}.")
    if experiment := config.hydra.runtime.choices.get("experiment"):
        folder = Path(config.hydra.sweep.dir)
        if figures := draw_sweep(runs, folder, experiment):
            log.info(f"\nThe study's figures are in {folder}. python -m tefn.report adds its tables.")
        if config.logger.name == "wandb":
            log_sweep(runs, figures, LoggerSettings(**config.logger), folder, experiment)
