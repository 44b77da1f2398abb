import numpy as np
import pytest

from tefn.analysis.labels import labelled
from tefn.analysis.report import tables
from tefn.analysis.runs import load_runs, over_seeds
from tefn.data.panel import Panel, Provenance
from tefn.runs import revisions
from tefn.runs.folder import job_id
from tefn.training.fit import with_solver
from tests.helpers import daily, finished, make_settings, make_table

FILE = {"dataset": "file", "dataset.path": "a.csv"}
ADAM = FILE | {"solver": "adam", "trainer.max_epochs": 10}


@pytest.mark.parametrize(
    ("options", "filled", "new"),
    [
        ({}, True, False),
        ({"model": "dlinear"}, False, False),
        (FILE, False, False),
        (FILE | {"model": "seasonal_naive", "seq_len": "auto"}, True, False),
        (ADAM | {"steps_per_epoch": 5}, False, False),
        (ADAM | {"trainer.max_epochs": 2}, False, False),
        (ADAM | {"batch_size": 1}, False, False),
        ({"model": "patchtst", "dataset": "etth1", "pred_len": 96}, False, False),
        ({"model": "timesnet", "dataset": "traffic", "size": "small"}, False, False),
        ({"model": "timesnet", "dataset": "traffic"}, False, True),
        ({"model": "tide"}, False, True),
        (FILE, True, True),
        (ADAM, False, True),
        ({"seq_len": "auto"}, False, True),
        ({"model": "tefn_plus"}, False, True),
        ({"solver": "direct", "seq_len": 96}, False, False),
        ({"solver": "direct", "seq_len": 336}, False, True),
    ],
)
def test_only_the_jobs_that_a_revision_touches_get_a_new_id(options, filled, new):
    values = np.zeros((500, 1))
    values[3] = np.nan if filled else 0
    table = make_table(values)
    panel = Panel.aligned(values, [((), "a")], table.times, table.freq, Provenance("a", table.split))
    settings = with_solver(make_settings(**options))
    assert (job_id(revisions.revised(settings, panel), "a") != job_id(settings, "a")) == new


def test_a_revised_job_runs_again_and_the_report_keeps_its_old_runs_apart(tefn, monkeypatch):
    daily(120).drop(index=30).to_csv("a.csv", index=False)
    sweep = ("-m", "dataset=file", "dataset.path=a.csv", "seq_len=14", "pred_len=7", "logger=none")
    with monkeypatch.context() as before:
        before.setattr(revisions, "REVISIONS", {})
        before.setattr("tefn.job.data_facts", lambda panel: revisions.data_facts(panel) | {"filled": False})
        tefn("train", *sweep, "seed=1,2").ok()
    assert "1 ran, 0 skipped" in tefn("train", *sweep, "seed=1").ok().out
    assert "0 ran, 1 skipped" in tefn("train", *sweep, "seed=1").ok().out
    (table,) = tables.comparison(labelled(over_seeds(load_runs(finished()))))
    seeds = dict(zip(table.numbers.label, table.numbers.seeds, strict=True))
    assert seeds == {"tefn (direct)": 1, "tefn (direct, outdated)": 2}
    outdated, untested = table.notes
    assert outdated.startswith("tefn (direct, outdated) has ") and "one seed of tefn (direct)" in untested
