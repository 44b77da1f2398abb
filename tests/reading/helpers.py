"""Reading a source as `model=auto` does, without a model."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tefn import TefnError
from tefn.reading.options import DataSettings
from tefn.reading.read import Parsed, read_export, read_steps

INPUTS = Path(__file__).parent / "inputs"


def saved(content, name="table"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


class Read:
    """The series of a source, as a frame with a column for each, and what was said of them."""

    def __init__(self, source, horizon=12, **options):
        source = saved(source) if isinstance(source, str | bytes) else source
        self.export = export = read_export(source, DataSettings("file", **options), horizon)
        table = read_steps(Parsed(export.rows.only(export.targets), export.reading))
        series = {}
        for place, (start, end) in enumerate(zip(table.starts, table.ends, strict=True)):
            values = table.values[table.offsets[place] : table.offsets[place + 1]]
            times = table.clock.times(np.arange(start, end))
            for column in range(len(table.columns)):
                series[table.name(place, column)] = pd.Series(values[:, column], times)
        self.series = pd.DataFrame(series)
        self.known = export.known
        self.warnings = " ".join(export.reading.warnings)

    def holds(self, frame):
        """Assert that the series are the columns of `frame`, at the times in its first one."""
        expected = frame.set_index(frame.columns[0])
        assert sorted(self.series) == sorted(expected)
        assert list(self.series.index) == list(expected.index)
        np.testing.assert_allclose(self.series[list(expected)], expected, rtol=1e-14)
        return self


def refusal(source, *words, **options):
    """Give the message of the error that a source must raise, with these words in it."""
    with pytest.raises(TefnError) as caught:
        Read(source, **options)
    assert all(word in str(caught.value) for word in words), caught.value
    assert not re.search("delete|remove|keep only", str(caught.value), re.IGNORECASE)
    return str(caught.value)


def advised(message):
    """Give the options that a message spells out. Of several values for one, the first is taken."""
    options = {}
    for name, listed, quoted, plain in re.findall(
        r"dataset\.(\w+)(?:=\[(.*?)\]| to (?:one of )?'(.*?)'|=(\w+))", message
    ):
        value = (
            quoted or {"true": True, "false": False}.get(plain, plain) or [*filter(None, listed.split(","))]
        )
        options.setdefault(name, value)
    return options
