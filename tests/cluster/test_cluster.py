"""`cluster`, with real Dask on loopback. Partitions are made tiny, so that small tables have several."""

import os
import socket
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

from experiments.cluster import DAYS, sales
from tefn.cluster import reader, run, shuffle, workers
from tefn.cluster.output import Output
from tefn.job import Job
from tests.helpers import finished

LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp",
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}
HORIZON = 3
ROWS = 35  # of 24 series, which are too few values for a network
PLANNED = DAYS[ROWS : ROWS + HORIZON]


@pytest.fixture(scope="module")
def address():
    """A scheduler with two workers, which are threads of this process."""
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **LOOPBACK) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(autouse=True)
def tiny(monkeypatch):
    monkeypatch.setattr(run, "PARTITION_ROWS", 300)
    monkeypatch.setattr(shuffle, "BATCH_BYTES", 1)


@pytest.fixture
def forecast(tefn):
    def command(cluster, *options, source="sales", output="out"):
        given = (f"input={source}", f"output={output}", f"pred_len={HORIZON}", f"cluster={cluster}")
        return tefn("forecast", *given, *options)

    return command


def history(rows=ROWS, series=24):
    table = sales(series)
    return table[table.date < DAYS[rows]].reset_index(drop=True)


def write(table, folder="sales", files=3, ending="parquet"):
    Path(folder).mkdir(exist_ok=True)
    for number in range(files):
        getattr(table[number::files], f"to_{ending}")(f"{folder}/{number}.{ending}", index=False)


def read(path, keys=("sku", "date")):
    table = pd.read_csv(path) if path.endswith(".csv") else pd.read_parquet(path)
    return table.sort_values(list(keys), ignore_index=True)


def same(one, other):
    pd.testing.assert_frame_equal(one, other, rtol=1e-6)


def assert_nothing_was_written():
    assert [path.name for path in Path().iterdir() if "out" in path.name] == []


@pytest.mark.parametrize(
    ("totals", "keys"),
    [("totals.by=[region]", ["region"]), pytest.param("totals.over=2", ["sku"], marks=pytest.mark.slow)],
)
def test_partitions_give_the_forecast_and_the_totals_of_one_process(forecast, address, totals, keys):
    table = history(ROWS + HORIZON)
    table["region"] = np.where(table.sku < "P0000002", "north", "south")  # some partition has only one
    table["promo"] = np.random.default_rng(0).integers(2, size=len(table))
    table["units"] = (table.units * (1 + table.promo)).where(table.date < PLANNED[0])
    write(table)
    forecast("null", totals, output="alone.parquet").ok()
    outcome = forecast(address, totals).ok()
    same(read("out"), read("alone.parquet"))
    summed = read("alone-totals.parquet", [*keys, "start"]).astype({"start": str, "end": str})
    same(read("out-totals.csv", [*keys, "start"]), summed)
    assert len(list(Path("out").glob("*.parquet"))) == 4 and Path("out.png").exists()
    assert "forecast 4 of 4 partitions" in outcome.out and outcome.err.count("known in advance") == 1
    first, second = finished()
    assert second.name == f"{first.name}-2"  # the same job


@pytest.mark.slow
def test_a_sample_gives_one_forecast_however_the_rows_are_spread(forecast, address, monkeypatch, tefn):
    monkeypatch.setattr(run, "SAMPLE_ROWS", 400)
    monkeypatch.setattr(reader, "HEAD_ROWS", 1)  # so the first look sees a single store
    table = history()
    table["store"] = np.where(table.sku.str[1:].astype(int) % 2, "north", "south")
    table["sku"] = table.sku.str[1:].astype(int) // 2
    for store, rows in table.groupby("store"):
        Path("sales").mkdir(exist_ok=True)
        write(rows.drop(columns="store"), f"sales/store={store}", 1)
    mixed = table.sample(frac=1, random_state=0)
    write(mixed[:400], "mixed", 2, "csv")
    write(mixed[400:].iloc[:, ::-1], "mixed", 3)
    forecast(address).ok()
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **LOOPBACK) as other:
        forecast(
            other.scheduler_address, "dataset.id_column=[sku,store]", source="mixed", output="again"
        ).ok()
    keys = ["store", "sku", "date"]
    same(read("out", keys), read("again", keys).astype({"sku": int}).sort_values(keys, ignore_index=True))
    assert len(read("out")) == 24 * HORIZON
    tefn("predict", f"checkpoint={finished()[0]}", "output=sample.csv").ok()
    assert 8 <= len(read("sample.csv")) / HORIZON < 20


@pytest.mark.slow
def test_zeros_and_totals_run_to_the_last_date_of_the_whole_table(forecast, address):
    table = history()
    write(table[(table.date < DAYS[ROWS - 2]) | (table.sku == "P0000005")])
    forecast("null", "dataset.fill=zero", output="alone.parquet").ok()
    forecast(address, "dataset.fill=zero").ok()
    same(read("out"), read("alone.parquet"))
    assert set(read("out").date) == set(PLANNED)

    outcome = forecast(address, "totals.by=[]").ok()
    assert outcome.err.count("The table's starts on") == 1 and outcome.err.count("The totals lack") == 1
    assert Path("out/_warnings.txt").read_text().count("The totals lack") == 3
    assert list(pd.to_datetime(read("out-totals.csv", ["start"]).start)) == list(PLANNED)


@pytest.mark.slow
def test_a_future_table_is_divided_like_the_input(forecast, address):
    table = history(ROWS + HORIZON)
    table["promo"] = np.random.default_rng(0).integers(2, size=len(table))
    table["units"] *= 1 + table.promo
    write(table[table.date < PLANNED[0]])
    plan = table[table.date >= PLANNED[0]].drop(columns="units")
    pd.concat([plan, plan[:HORIZON].assign(sku="new")]).to_csv("plan.csv", index=False)
    forecast("null", "future=plan.csv", output="alone.parquet").ok()
    assert "its own partition" in forecast(address, "future=plan.csv").ok().err
    same(read("out")[:-HORIZON], read("alone.parquet")[:-HORIZON])
    assert list(read("out").sku[-HORIZON:]) == ["new"] * HORIZON


@pytest.mark.slow
def test_a_plan_is_judged_as_a_whole(forecast, address, monkeypatch):
    monkeypatch.setattr(run, "SAMPLE_ROWS", 400)
    table = history(ROWS + HORIZON)
    table["promo"] = np.random.default_rng(0).integers(2, size=len(table))
    write(table.assign(units=table.units.where(table.date < PLANNED[0])))
    plan = table[table.date >= PLANNED[0]].drop(columns="units")[:HORIZON]
    strangers = [plan.assign(sku=f"new{number}") for number in range(4)]
    pd.concat([plan, *strangers]).to_csv("plan.csv", index=False)
    forecast(address, "future=plan.csv").ok()
    assert read("out").sku.nunique() == 28
    pd.concat(strangers).to_csv("plan.csv", index=False)
    forecast(address, "future=plan.csv").refuses("None of the future table's rows")


@pytest.mark.slow
def test_labels_are_text_in_every_partition_if_they_are_in_one(forecast, address, monkeypatch):
    monkeypatch.setattr(run, "SAMPLE_ROWS", 400)
    table = history()
    number = table.sku.str[1:].astype(int)
    table["zip"] = np.select([number < 4, number % 2 == 1], ["SW1A", "01230"], "01231")
    table["floor"] = (number % 3).astype("Int64").mask(number == 5)
    write(table)
    options = ("dataset.static=[zip]", "dataset.id_column=[floor,sku]", "totals.by=[zip]", "totals.over=all")
    forecast(address, *options).ok()
    assert sorted(pd.read_csv("out-totals.csv", dtype=str).zip) == ["01230", "01231", "SW1A"]
    assert set(read("out").floor) == {"0", "1", "2", "(blank)"}


def test_a_file_that_appears_in_the_output_meanwhile_costs_neither_it_nor_the_forecast():
    output = Output.checked("out", [], "runs")
    with output.scratch() as scratch:
        (scratch / "part").touch()
        Path("out").mkdir()
        Path("out/notes.txt").touch()
        folder = output.publish([scratch / "part"], [], scratch).folder
    assert Path("out/notes.txt").exists() and (folder / "forecast-00000.parquet").exists()


@pytest.mark.slow
def test_what_the_sample_shows_of_dates_and_decimals_holds_for_every_partition(
    forecast, address, monkeypatch
):
    table = history().assign(units=lambda table: table.units.astype(str) + ",125")
    telling = table.sku == "P0000005"
    table.loc[telling, "units"] = table.units.str[:-2]  # the others could be thousands
    table = table[telling | table.date.dt.day.isin([1, 2, 3, 5, 6, 8])]
    write(table.assign(date=table.date.dt.strftime("%d/%m/%Y")), ending="csv")
    monkeypatch.setattr(run, "PARTITION_ROWS", 100)
    forecast("null", output="alone.parquet").ok()
    forecast(address).ok()
    same(read("out"), read("alone.parquet"))


@pytest.mark.slow
def test_a_failed_run_names_the_cell_and_leaves_an_earlier_forecast_alone(forecast, address):
    table = history().astype({"units": str})
    write(table, ending="csv")
    forecast(address, output="earlier").ok()
    earlier = read("earlier")
    table.loc[302, "units"] = "lots"
    write(table, ending="csv")
    for output in ("out", "earlier"):
        forecast(address, output=output).refuses("row 102 (in '2.csv')", "lots")
    assert_nothing_was_written()
    same(read("earlier"), earlier)


def test_a_partition_that_fails_after_others_were_forecast_leaves_nothing(forecast, address, monkeypatch):
    to_parquet = pd.DataFrame.to_parquet
    written = []

    def until_the_disk_is_full(table, path, **options):
        written.append(path)
        if len(written) > 2:
            raise OSError("No space left on device")
        to_parquet(table, path, **options)

    write(history())
    monkeypatch.setattr(pd.DataFrame, "to_parquet", until_the_disk_is_full)
    forecast(address, "totals.over=all").refuses("No space left")
    assert_nothing_was_written()


def test_tables_that_cannot_be_divided_are_refused(forecast, address):
    table = history()
    write(table.pivot(index="date", columns="sku", values="units").reset_index(), "wide")
    forecast(address, source="wide").refuses("dataset.id_column", "leave cluster out")
    write(pd.concat([table, table.groupby("date", as_index=False).units.sum().assign(sku="Total")]))
    forecast(address).refuses("'Total'", "totals.by")
    forecast(address, "dataset.targets=[P0000001]").refuses("must name columns")
    table.assign(price=1).to_csv("sales/more.csv", index=False)
    forecast(address).refuses("'more.csv'", "same columns")
    assert_nothing_was_written()


@pytest.mark.parametrize(
    ("cluster", "options", "output", "words"),
    [
        ("true", [], "out", "scheduler's address"),
        ("locl", [], "out", "scheduler's address"),
        ("local", ["model=tefn"], "out", "needs model=auto"),
        ("local", [], "out.csv", "a folder of Parquet files"),
        ("local", [], "sales/out", "overlap"),
        ("local", [], ".", "overlap"),
        ("local", ["runs_dir=out/runs"], "out", "would hold runs_dir"),
        ("null", [], "sales/out.csv", "part of the input folder"),
        ("local", [], "papers", "'thesis.parquet', which is no part of a forecast"),
    ],
)
def test_options_that_cannot_act_or_would_destroy_files_are_refused(
    forecast, cluster, options, output, words
):
    write(history())
    Path("papers").mkdir()
    Path("papers/thesis.parquet").touch()
    forecast(cluster, *options, output=output).refuses(words)


def test_without_dask_the_error_names_the_extra(forecast, monkeypatch):
    for name in ("tefn.cluster.run", "tefn.cluster.workers"):
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "distributed", None)
    forecast("local").refuses('".[cluster]"')


@pytest.mark.parametrize("listening", [False, True])
def test_an_address_that_does_not_answer_is_an_error(forecast, monkeypatch, listening):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    write(history())
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        forecast(f"tcp://127.0.0.1:{silent.getsockname()[1]}").refuses("No Dask scheduler answers")
    assert_nothing_was_written()


def test_a_scheduler_without_workers_is_an_error(forecast, monkeypatch):
    monkeypatch.setattr(workers, "WORKER_SECONDS", 0.2)
    write(history())
    with LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster:
        forecast(cluster.scheduler_address).refuses("no workers")


@pytest.mark.slow
def test_a_scheduler_that_is_lost_during_the_fit_is_an_error(forecast, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 2)
    write(history())
    fitted = Job.fitted
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as cluster:
        monkeypatch.setattr(Job, "fitted", lambda job: cluster.close() or fitted(job))
        forecast(cluster.scheduler_address).refuses("Lost the scheduler")
    assert_nothing_was_written()


class DiesWhileWriting(WorkerPlugin):
    """Ends the first worker that has written half of a partition's file, without any clean-up."""

    def __init__(self, marker):
        self.marker = marker

    def setup(self, worker):
        to_parquet = pd.DataFrame.to_parquet

        def dying(table, path, **options):
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return to_parquet(table, path, **options)
            to_parquet(table[: len(table) // 2], path, **options)
            os._exit(1)

        pd.DataFrame.to_parquet = dying


@pytest.mark.slow
def test_a_killed_worker_loses_no_series_and_repeats_none(forecast, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "SAMPLE_ROWS", 1500)
    write(history(series=80))  # enough for the network
    forecast("local", "totals.by=[]", output="calm").ok()
    with workers.local_cluster(2) as cluster, Client(cluster) as client:
        client.register_plugin(DiesWhileWriting(tmp_path / "died"))
        before = set(client.nthreads())
        forecast(cluster.scheduler_address, "totals.by=[]").ok()
        assert len(before - set(client.nthreads())) == 1
    assert read("out").groupby("sku").size().tolist() == [HORIZON] * 80
    same(read("out"), read("calm"))
    same(read("out-totals.csv", ["start"]), read("calm-totals.csv", ["start"]))
