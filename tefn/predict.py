"""Forecast the steps after a file's last row, in real units, with intervals and a figure.

python -m tefn.predict checkpoint=RUN input=sales.csv output=forecast.csv
python -m tefn.predict checkpoint=RUN input=sales.xlsx 'levels=[80,95]' nonnegative=true

checkpoint    a run folder or its model.ckpt
input         CSV, TSV, xlsx or Parquet (default: continue the training data)
future        a table of the known inputs' future values, if the input lacks those rows
output        .csv, .tsv, .xlsx or .parquet; the figure goes beside it as .png (forecast.csv)
levels        of the intervals, in percent ([90])
quantiles     such as [0.5,0.95], which add the columns NAME-q50 and NAME-q95
point         median or mean; by default the median, or the mean of an intermittent series
nonnegative   true keeps forecasts and intervals at zero or above; auto, where the series never was negative
bounds        the lowest and the highest possible value, such as [0,100] or [null,50]
totals.by     the id or static columns to add up by, or [] for all; the totals go into NAME-totals.csv
totals.over   all, a number of steps, or a word such as weekly
trust         true imports code that came with the checkpoint
dataset.*     how to read the input, if not as in training: day_first, decimal, encoding, sheet
"""

import logging

from omegaconf import DictConfig

from tefn.cli import app

log = logging.getLogger("tefn")


def predict(config: DictConfig) -> None:
    options = app.options(config)

    from tefn.analysis.forecasts import write_forecast, write_totals
    from tefn.forecasting.forecast import Request
    from tefn.forecasting.use import forecast_with, panel_for, totals_for
    from tefn.forecasting.writing import output_paths, totals_path
    from tefn.runs.checkpoint import load_checkpoint

    request = Request.of(options)
    model = load_checkpoint(options["checkpoint"], options["trust"])
    paths = output_paths(options["output"], app.inputs(options, model.settings))
    panel = panel_for(model, options["input"] or None, options["future"], app.reading_overrides(options))
    totals = request.totals and totals_for(model, panel, request.totals)
    beside = totals and totals_path(paths[0], app.inputs(options, model.settings))
    forecast = forecast_with(model, panel, request)
    log.info(write_forecast(forecast, panel, request, *paths))
    if totals and beside:
        log.info(write_totals(totals, forecast, panel, request, beside))


def main() -> None:
    app.run("predict", predict, __doc__)


if __name__ == "__main__":
    main()
