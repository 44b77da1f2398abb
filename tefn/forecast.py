"""Read a table, fit, and forecast what comes next, with intervals and a figure.

python -m tefn.forecast input=sample.csv pred_len=28          a generated sample, written if it is not there
python -m tefn.forecast input=sales.xlsx pred_len=12 'dataset.targets=[units]' dataset.holidays=DE

input         CSV, TSV, a workbook or Parquet, or a folder of such files
pred_len      how many steps to forecast (by the frequency: a day of hours, 28 days, 13 weeks, 12 months)
output        .csv, .tsv, .xlsx or .parquet; the figure goes beside it as .png (forecast.csv)
future        a table of the known inputs' future values, if the input lacks those rows
levels        of the intervals, in percent ([90])
quantiles     such as [0.5,0.95], which add the columns NAME-q50 and NAME-q95
point         median or mean; by default the median, or the mean of an intermittent series
nonnegative   true keeps everything at zero or above; auto, the series that never were negative
bounds        the lowest and the highest possible value, such as [0,100] or [null,50]
totals.by     the id or static columns to add up by, or [] for all; the totals go into NAME-totals.csv
totals.over   all, a number of steps, or a word such as weekly
model         auto, or another model of tefn.train, whose other options work here too
time_limit    seconds for the fit of model=auto
cluster       local, or a Dask scheduler's address, for a very large panel; output is then a folder
refit         another model than auto is then fitted again on every row (true)
seed          the same seed gives the same forecast (2021)
logger        wandb, csv or none (none)
runs_dir      where the run folder goes, for tefn.predict and tefn.explain (runs)
dataset.*     how to read the input: targets, id_column, frequency, aggregate, fill, known, holidays and more
"""

import logging
from pathlib import Path

from omegaconf import DictConfig

from tefn.cli import app
from tefn.cli.analyst import check_cluster, settings_of
from tefn.errors import TefnError

log = logging.getLogger("tefn")


def forecast(config: DictConfig) -> None:
    options = app.options(config)
    settings, source = settings_of(options)

    from tefn.analysis.forecasts import write_forecast, write_totals
    from tefn.datasets.export import missing_future
    from tefn.forecasting.forecast import Request
    from tefn.forecasting.unused import note_unused, outside_a_sweep
    from tefn.forecasting.use import check_totals, checked, forecast_with, new_model, totals_for
    from tefn.forecasting.writing import output_paths, totals_path
    from tefn.job import Job
    from tefn.training.devices import reuse_freed_memory

    reuse_freed_memory()
    request = Request.of(options)
    settings = checked(settings)
    note_unused(app.given(), [settings], outside_a_sweep(settings))
    if options["cluster"] is not None:
        cluster = check_cluster(options["cluster"], settings)

        from tefn.cluster.output import Output
        from tefn.cluster.run import forecast_on

        folder = options["output"] if "output" in app.given() else options["output"].removesuffix(".csv")
        output = Output.checked(folder, app.inputs(options, settings), settings.runs_dir)
        forecast_on(cluster, settings, options["pred_len"], request, options["future"], output)
        return
    paths = output_paths(options["output"], app.inputs(options, settings))
    if paths[0].resolve().is_relative_to(Path(options["input"]).expanduser().resolve()):
        raise TefnError(f"{paths[0]} would become a part of the input folder. Choose an output outside it.")
    model = new_model(settings)
    panel = model.read(source, options["future"])
    if error := missing_future(panel, settings.pred_len):
        raise error
    if request.totals:
        check_totals(model, panel, request.totals)
        beside = totals_path(paths[0], app.inputs(options, settings))
    job = Job(settings, panel, request=request)
    model = job.fitted()
    forecast = job.forecast or forecast_with(model, model.recent, request)
    log.info(write_forecast(forecast, model.recent, request, *paths))
    if request.totals:
        totals = totals_for(model, model.recent, request.totals)
        log.info(write_totals(totals, forecast, model.recent, request, beside))


def main() -> None:
    app.run("forecast", forecast, __doc__)


if __name__ == "__main__":
    main()
