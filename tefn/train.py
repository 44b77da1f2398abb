"""Fit a model, score it on every test window and leave a run folder.

  python -m tefn.train                                  generated data, no network
  python -m tefn.train dataset=ettm1 pred_len=336
  python -m tefn.train dataset=file dataset.path=sales.csv pred_len=28
  python -m tefn.train --multirun dataset=etth1 lr=0.01,0.05 sample_space=0,1,2
  python -m tefn.train experiment=sensitivity dataset=etth1 pred_len=96

  dataset             demo etth1 etth2 ettm1 ettm2 weather exchange electricity traffic
                      ili solar pems03 pems04 pems07 pems08 file
  model               tefn, tefn_plus, auto for a file, naive, seasonal_naive, or a baseline such as dlinear
  seq_len, pred_len   steps in and out (96, 96 on most data); seq_len=auto chooses on validation
  solver              adam, or direct for linear TEFN without epochs
  lr, sample_space    0.01, 2
  loss                mse, mae, huber, spectral, or the path of a class or function
  optimizer           adam, adamw or sgd, or any class as optimizer._target_=CLASS
  schedule            halving, one_cycle, cosine, constant, or the path of a scheduler
  experiment          comparison sensitivity ablation robustness efficiency search
  workers             a sweep's jobs at a time; by default one for each core, if they are small
  resume              true goes on from an interrupted run's last epoch
  callbacks           Lightning's, as +callbacks.NAME._target_=CLASS
  logger              wandb, csv or none
  trainer.*           Lightning's Trainer, such as trainer.accelerator=cpu

--cfg job prints every option with its value.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from tefn.cli import app, sweep
from tefn.cli.imports import preload
from tefn.config.settings import Settings
from tefn.errors import TefnError
from tefn.runs.helper import Helper

if TYPE_CHECKING:
    from tefn.job import Job


def train(config: DictConfig) -> float:
    """Returns the validation MSE, for a sweeper that searches."""
    if sweep.name():
        return sweep.run_one(lambda: _job(config))
    try:
        job = _job(config)
        return sweep.validation_mse(job if isinstance(job, Path) else job.run())
    finally:
        Helper.stop()


def _job(config: DictConfig) -> "Path | Job":
    """Check the job and read its data. Give it, or else the folder that an earlier run of it filled."""
    settings = Settings.from_dict(app.options(config))
    preload(wandb=settings.logger.name == "wandb", helper=not (sweep.name() or settings.distributed))

    # Imported here so that --help and a mistyped option answer at once.
    from tefn.forecasting.unused import note_unused, outside_a_sweep
    from tefn.forecasting.use import checked, new_model
    from tefn.job import Job
    from tefn.training.devices import is_first_process, reuse_freed_memory

    reuse_freed_memory()
    settings = checked(settings)
    if settings.distributed and sweep.name():
        raise TefnError(
            "A sweep's jobs use one device each. Set trainer.devices=1. "
            "For parallel jobs add hydra/launcher=joblib."
        )
    reasons = {} if sweep.name() else outside_a_sweep(settings)
    if sweep.name() and sweep.Opening.workers is None:
        reasons = {"workers": "it is for a grid of several jobs under Hydra's own launcher, on Linux"}
    if is_first_process():
        note_unused(app.given(), [settings], reasons)
    job = Job(settings, new_model(settings).read(), sweep.name())
    if done := job.done_before():
        return done
    if settings.distributed and not is_first_process():
        job.assist()
    return job


def main() -> None:
    with sweep.closing():
        app.run("train", train, __doc__)


if __name__ == "__main__":
    main()
