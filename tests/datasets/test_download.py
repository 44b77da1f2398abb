import dataclasses
import gzip
import hashlib
import os
from pathlib import Path

import pytest

from tefn import TefnError
from tefn.datasets.catalogue import BENCHMARKS
from tefn.datasets.download import fetch
from tests.helpers import QUICK, write_benchmark


def test_a_missing_file_is_downloaded_with_a_progress_bar(mirror, capsys):
    content = write_benchmark("exchange", 300, mirror).read_bytes()
    entry = dataclasses.replace(BENCHMARKS["exchange"], sha256=hashlib.sha256(content).hexdigest())
    assert fetch(entry, "cache").read_bytes() == content
    assert "100%" in capsys.readouterr().err


def test_a_download_with_the_wrong_checksum_is_not_kept(mirror):
    write_benchmark("exchange", 300, mirror)
    with pytest.raises(TefnError, match="wrong checksum"):
        fetch(BENCHMARKS["exchange"], "cache")
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]


def test_a_file_that_the_server_lacks_is_reported(mirror):
    with pytest.raises(TefnError, match="404"):
        fetch(BENCHMARKS["traffic"], "cache")


def test_a_changed_file_is_kept_and_not_compared_with_the_paper(tefn, mirror):
    write_benchmark("exchange", 300, mirror)
    path = write_benchmark("exchange", 1200)
    before = path.read_bytes()
    outcome = tefn("train", *QUICK, "dataset=exchange", "seq_len=96", "pred_len=96").ok()
    assert "checksum" in outcome.err
    assert "paper" not in outcome.out
    assert path.read_bytes() == before


ROWS = b"0.0,1.5\n2.0,3.5\n"


def packed_entry(mirror, monkeypatch, served):
    """Make a catalogue entry whose own address is a .gz file on loopback."""
    (mirror / "rows.txt.gz").write_bytes(served)
    url = os.environ["TEFN_DATA_URL"] + "/rows.txt.gz"
    monkeypatch.delenv("TEFN_DATA_URL")
    return dataclasses.replace(BENCHMARKS["solar"], sha256=hashlib.sha256(ROWS).hexdigest(), urls=(url,))


def test_a_packed_download_is_unpacked(mirror, monkeypatch):
    entry = packed_entry(mirror, monkeypatch, gzip.compress(ROWS))
    assert fetch(entry, "cache").read_bytes() == ROWS


@pytest.mark.parametrize(
    ("served", "reason"),
    [(gzip.compress(b"1,2"), "checksum"), (gzip.compress(ROWS)[:-9], "unpacked"), (ROWS, "unpacked")],
    ids=["other content", "cut short", "not packed"],
)
def test_a_bad_packed_download_is_not_kept(mirror, monkeypatch, served, reason):
    with pytest.raises(TefnError, match=f"{reason}.*unpack it and put it"):
        fetch(packed_entry(mirror, monkeypatch, served), "cache")
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]
