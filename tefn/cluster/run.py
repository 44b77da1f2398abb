"""A forecast on a cluster: regroup the rows by id, fit on a sample, and forecast partition by partition."""

import functools
import logging
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from tefn.analysis.forecasts import future_figure
from tefn.analysis.style import save
from tefn.cluster.messages import collected, warn_once
from tefn.cluster.output import Output
from tefn.cluster.reader import Reader, guess_ids
from tefn.cluster.shuffle import HASHES, Shuffled, batches, sort_batch
from tefn.cluster.tasks import Survey, Written, forecast_partition, survey, value_names
from tefn.cluster.workers import connected, results
from tefn.config.settings import Settings
from tefn.data.panel import Panel
from tefn.data.table import show_time
from tefn.data.wording import count, listing
from tefn.datasets.export import missing_future
from tefn.errors import TefnError, quiet
from tefn.files import spreadsheet_safe
from tefn.forecasting.auto.model import AutoModel
from tefn.forecasting.forecast import Request
from tefn.forecasting.members.networks import OnLongSeries
from tefn.forecasting.totals import Totals, added
from tefn.forecasting.use import check_totals, forecast_with, new_model
from tefn.job import Job
from tefn.reading.cells.folders import list_files
from tefn.reading.options import plain_name
from tefn.reading.read import Parsed, parse_cells, reading_of, usual_horizon
from tefn.runs.checkpoint import save_checkpoint

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger(__name__)

SAMPLE_ROWS = 2_000_000
PARTITION_ROWS = 1_000_000


def forecast_on(
    cluster: str,
    settings: Settings,
    horizon: int | None,
    request: Request,
    future: str | None,
    output: Output,
) -> None:
    """Forecast the settings' input on a cluster. Without a `horizon`, the data's frequency decides it."""
    source = Path(str(settings.dataset.path)).expanduser().absolute()
    if not source.exists():
        raise TefnError(f"There is no file or folder {settings.dataset.path}. Check the path.")
    with output.scratch() as scratch, connected(cluster, [source, scratch]) as client:
        table, sample, ids = _regroup(client, source, settings, scratch)
        settings = replace(settings, pred_len=horizon or usual_horizon(sample))
        reader = Reader.of(table, sample, ids, settings.pred_len, future, scratch)
        del sample
        reader, panel, surveys, warnings = _settle_reading(client, reader)
        if request.totals:
            check_totals(new_model(settings), panel, request.totals)

        job = Job(settings, panel, request=request)
        with collected() as sample_warnings:
            model = job.fitted()
            sample_forecast = job.forecast or forecast_with(model, model.recent, request)
        assert isinstance(model, AutoModel)
        checkpoint = scratch / "model.ckpt"
        save_checkpoint(model, checkpoint)
        series = sum(part.series for part in surveys)
        if len(panel) < series and any(isinstance(member, OnLongSeries) for member in model.members):
            log.warning("TEFN forecasts only the sample's series. Smoothing stands in for it elsewhere.")

        times = max((part.next_times for part in surveys), key=lambda times: times[0])
        totals = None
        if request.totals:
            totals = Totals.measured(request.totals, times, model.joint_errors, model.recent)
        columns = [name for name in reader.targets if any(name in part.columns for part in surveys)]
        task = functools.partial(
            forecast_partition,
            reader=reader,
            checkpoint=checkpoint,
            request=request,
            totals=totals,
            start=times[0],
            columns=columns,
        )
        log.info(f"Forecasting {series:,} series in {count(len(surveys), 'partition')} ...")
        written = results(client, task, [part.hashes for part in surveys], "  forecast {} of {} partitions")
        parts, forecast_warnings = _collect_parts(written, totals, request, columns, scratch / "totals.csv")
        warnings += warn_once(forecast_warnings, sample_warnings)

        save(future_figure(sample_forecast, model.recent, request), scratch / "figure.png")
        output = output.publish(parts, warnings, scratch)
        (scratch / "figure.png").replace(output.figure)
        if totals:
            (scratch / "totals.csv").replace(output.totals)
    span = f"{count(len(times), 'step')}, {show_time(times[0])} to {show_time(times[-1])}"
    log.info(f"Wrote {output.folder} and {output.figure}: {series:,} series, {span}.")
    if totals:
        log.info(f"Wrote the totals to {output.totals}.")


def _regroup(
    client: "Client", source: Path, settings: Settings, scratch: Path
) -> tuple[Shuffled, Parsed, list[str]]:
    """Regroup the input's rows by id. Give them with the sample's rows and the id columns."""
    folder, files = (source, list_files(source)) if source.is_dir() else (source.parent, [source])
    reading = reading_of(str(settings.dataset.path), settings.dataset)

    def regroup_by(ids: list[str]) -> tuple[Shuffled, Parsed]:
        """Regroup the rows by these columns, and read the sample as if it were the whole table."""
        task = functools.partial(
            sort_batch, folder=folder, reading=reading, ids=ids, seed=settings.seed, scratch=scratch
        )
        outcomes = results(client, task, batches(files), "  read {} of {} batches of files")
        table = Shuffled.of(list(outcomes), settings.seed)
        return table, parse_cells(table.read(table.sample(SAMPLE_ROWS)), table.reading.copy())

    log.info(f"Reading {count(len(files), 'file')} on {count(len(client.nthreads()), 'worker')} ...")
    if not (ids := settings.dataset.ids):
        guess = functools.partial(guess_ids, folder=folder, reading=reading, seed=settings.seed)
        (ids,) = results(client, guess, [files])
    table, sample = regroup_by(ids)
    sample_ids = [*map(str, sample.rows.ids)]
    if len(sample_ids) < len(ids):  # a thin sample may have each item in one store alone
        return table, sample, ids
    # The first files may all have been of one store, and then did not show that column as an id.
    if set(map(plain_name, sample_ids)) != set(map(plain_name, ids)):
        table, sample = regroup_by(sample_ids)
    return table, sample, sample_ids


def _settle_reading(client: "Client", reader: Reader) -> tuple[Reader, Panel, list[Survey], list[str]]:
    """Settle the reading on the sample, and try it on every partition.

    Give the settled reader, the sample's panel, the partitions that have rows, and the warnings.
    """
    table = reader.table
    hashes = table.sample(SAMPLE_ROWS)
    with collected() as sample_warnings:
        export = reader.export(hashes)
        assert export
        with quiet(logging.WARNING):
            panel = reader.panel(export._replace(reading=export.reading.copy()))
    if error := missing_future(panel, reader.horizon):
        raise error
    settled = reader.with_roles_of(export, panel)
    task = functools.partial(survey, reader=settled)
    outcomes = results(client, task, table.partitions(PARTITION_ROWS), "  checked {} of {} partitions")
    surveys = [part for part in outcomes if part]
    if reader.future and not any(part.planned for part in surveys):
        raise TefnError(
            "None of the future table's rows is for an id of the input. Check how it spells them."
        )

    # The sample is read again, with what only the whole table shows.
    until = max(part.last_time for part in surveys)
    texts = frozenset(name for part in surveys for name in part.texts)
    reader = replace(reader, until=until, texts=texts)
    if hashes != range(HASHES):
        log.info(f"Fitting on a sample of the {table.rows:,} rows:")
    with collected():
        if texts - {*export.rows.words, *export.rows.ids.select_dtypes("str")}:
            with quiet(logging.WARNING):
                export = reader.export(hashes) or export
        panel = reader.panel(export)

    warnings = [warning for part in surveys for warning in part.warnings]
    return replace(settled, until=until, texts=texts), panel, surveys, warn_once(warnings, sample_warnings)


def _collect_parts(
    outcomes: Iterable[Written], totals: Totals | None, request: Request, columns: list[str], path: Path
) -> tuple[list[Path], list[str]]:
    """List the partitions' files and warnings, and write their totals to `path`."""

    def append(totals: Totals, sums: pd.DataFrame) -> None:
        """Finish these totals, and add them to the file."""
        table = totals.table(sums, request)
        table = table.reindex(columns=[*table.loc[:, :"end"], *value_names(columns, request)])
        spreadsheet_safe(table).to_csv(path, mode="a", header=not path.exists(), index=False)

    parts = []
    warnings = []
    sums = None
    for outcome in outcomes:
        parts.append(outcome.path)
        warnings += outcome.warnings
        if totals is None or outcome.sums is None:
            continue
        if totals.grouping.by is not None:
            sums = outcome.sums if sums is None else added(sums, outcome.sums)
        elif outcome.sums.cells.any():  # each series' totals are complete, and all of them would be too many
            append(totals, outcome.sums)
    if totals and sums is not None:
        _warn_of_spellings(sums)
        append(totals, sums)
    return parts, warnings


def _warn_of_spellings(sums: pd.DataFrame) -> None:
    """Warn of groups that differ only in spelling. One process would merge them, but partitions cannot."""
    for name, labels in sums.index.to_frame(index=False).items():
        spellings = pd.Series(labels.dropna().unique())
        if len(alike := spellings[spellings.map(plain_name).duplicated(keep=False)]):
            log.warning(
                f"The totals keep {listing(sorted(map(str, alike)), 4)} of '{name}' apart. "
                "If they are one group, spell them alike in the input."
            )
