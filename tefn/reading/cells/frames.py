"""The cells of a pandas, polars or pyarrow frame."""

from typing import Any

import pandas as pd

from tefn.errors import TefnError
from tefn.reading.options import Reading


def from_frame(source: object, reading: Reading) -> pd.DataFrame:
    """Give a frame plain names and row numbers. An index that says something becomes a column."""
    frame = _as_pandas(source, reading)
    reading.check_size(*frame.shape)
    numbered = pd.api.types.is_integer_dtype(frame.index) and frame.index.name is None
    if numbered and len(frame) and frame.index.min() >= 1700 and frame.index.max() <= 2100:
        frame = frame.reset_index(names="Unnamed: 0", allow_duplicates=True)  # years, or else row numbers
    if isinstance(frame.columns, pd.MultiIndex):
        dated = frame.columns.levels[-1].inferred_type in ("datetime64", "date", "period")
        if dated and frame.columns.droplevel(-1).nunique() == 1:
            frame = frame.set_axis(frame.columns.get_level_values(-1), axis=1)
        else:
            frame = frame.set_axis(["/".join(filter(None, map(str, name))) for name in frame.columns], axis=1)
    repeated = all(name in frame for name in frame.index.names)  # the columns repeat the index
    if not numbered and not repeated:
        names = [name or (f"index {i}" if i else "time") for i, name in enumerate(frame.index.names)]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    headers = [str(name.start_time if isinstance(name, pd.Period) else name).strip() for name in frame]
    return frame.set_axis(headers, axis=1).set_axis(range(1, len(frame) + 1))


def _as_pandas(source: Any, reading: Reading) -> pd.DataFrame:
    kind, library = type(source).__name__, type(source).__module__.partition(".")[0]
    if library == "polars" and kind == "LazyFrame":
        raise TefnError("Expected a table, got a polars LazyFrame. Call collect() on it first.")
    if library in ("polars", "pyarrow") and hasattr(source, "to_pandas"):
        reading.check_size(len(source), len(getattr(source, "columns", [0])))
        source = source.to_pandas(date_as_object=False)
    if isinstance(source, pd.Series):
        return source.to_frame("value" if source.name in (None, "") else source.name)
    if not isinstance(source, pd.DataFrame):
        raise TefnError(
            f"Expected a path, a DataFrame or Series of pandas or polars, or a pyarrow Table; got {kind}."
        )
    return source
