"""Replay forecasts on a table's own history, and write a table and a page of how they did.

python -m tefn.backtest input=sample.csv pred_len=28
python -m tefn.backtest input=sales.csv pred_len=28 windows=5 'models=[auto,tefn,seasonal_naive]'

input         CSV, TSV, a workbook or Parquet
pred_len      how many steps each forecast has (by the frequency, as in tefn.forecast)
windows       how many cutoffs, a horizon apart; each model is fitted anew on the rows up to each (5)
models        the models to compare ([auto])
output        .csv, .tsv, .xlsx or .parquet; the page goes beside it as .html (backtest.csv)
levels        of the intervals, in percent ([90])
quantiles     such as [0.5,0.95], which add the columns NAME-q50 and NAME-q95
point         median or mean; by default the median, or the mean of an intermittent series
nonnegative   true keeps everything at zero or above; auto, the series that never were negative
bounds        the lowest and the highest possible value, such as [0,100] or [null,50]
totals.by     the id or static columns to add up by, or [] for all; the totals go into NAME-totals.csv
totals.over   all, a number of steps, or a word such as weekly
seed          the same seed gives the same forecasts (2021)
logger        wandb sends the scores to W&B (none)
dataset.*     how to read the input: targets, id_column, frequency, aggregate, fill, known, holidays and more
"""

import logging
from pathlib import Path

from omegaconf import DictConfig

from tefn.cli import app
from tefn.cli.analyst import OWN, settings_of
from tefn.config.settings import Settings
from tefn.errors import TefnError

log = logging.getLogger("tefn")


def backtest(config: DictConfig) -> None:
    options = app.options(config)
    settings, source = settings_of(options)

    from tefn.analysis.backtest import Scores, write_page
    from tefn.forecasting.backtest import run_backtest, settings_by_model
    from tefn.forecasting.forecast import Request
    from tefn.forecasting.writing import output_paths, totals_path, write_table
    from tefn.job import record_scores
    from tefn.training.devices import reuse_freed_memory

    reuse_freed_memory()
    request = Request.of(options)
    output, page = output_paths(options["output"], app.inputs(options, settings), ".html")
    beside = request.totals and totals_path(output, app.inputs(options, settings))
    models = settings_by_model(settings, options["models"])
    _check_options(settings, models)
    result = run_backtest(settings, models, source, options["windows"], request)
    write_table(result.table(), output)
    scores = Scores(result)
    write_page(scores, Path(options["input"]).name, page)
    log.info(f"{scores.text()}\nWrote {output} and {page}.")
    if beside:
        write_table(result.totals(), beside)
        log.info(f"Wrote {beside}: the totals of model=auto, beside the truth.")
    if settings.logger.name != "none":
        record_scores(settings, result.panel.provenance.checksum, scores.metrics())


def _check_options(settings: Settings, models: dict[str, Settings]) -> None:
    """Refuse a model's options if that model takes no part, and note those that no model uses."""
    from tefn.forecasting.backtest import SHARED
    from tefn.forecasting.unused import note_unused

    reasons = dict.fromkeys(("force", "workers", "resume", "measure_cost"), "a backtest keeps no runs")
    if settings.logger.name == "none":
        reasons["runs_dir"] = "a backtest without a logger keeps no runs"
    if not any(model.dataset.holidays for model in models.values()):
        reasons["dataset.holidays"] = "only model=auto uses it"
    common = {*OWN, *SHARED, *reasons, "trainer.accelerator", "dataset", "logger", "runs_dir", "data_dir"}
    shared = [option for option in app.given() if {option, option.partition(".")[0]} & common]
    note_unused(shared, list(models.values()), reasons)
    name = settings.model["name"]
    if rest := [option for option in app.given() if option not in shared]:
        if name not in models:
            raise TefnError(
                f"{rest[0]} is for model={name}, which is not among the models. "
                "Set model to the one that it is meant for, and list that in models."
            )
        note_unused(rest, [models[name]])


def main() -> None:
    app.run("backtest", backtest, __doc__)


if __name__ == "__main__":
    main()
