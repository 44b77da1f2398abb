"""The options `totals.by` and `totals.over`: which series and which steps are added up."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from tefn.data.panel import Panel
from tefn.errors import TefnError, unknown
from tefn.reading.grid.periods import parse_frequency, periods
from tefn.reading.options import match_name

COLUMN = " column"  # the label of the value column. No column's own name begins with a space
WIDE_TOTAL = "total"  # the name of a sum over a wide table's columns


@dataclass(frozen=True)
class Grouping:
    """What is added up: the options `totals.by` and `totals.over`."""

    by: list[str] | None  # None keeps each series apart
    over: int | str | None

    @classmethod
    def of(cls, by: Any, over: Any) -> Self:
        """Check the options, which come as a user gave them."""
        if (
            isinstance(over, bool)
            or not isinstance(over, int | str | None)
            or (isinstance(over, int) and over < 1)
        ):
            raise TefnError(
                f"totals.over must be all, a number of steps or a word such as weekly; got {over!r}."
            )
        if isinstance(over, str) and over != "all":
            try:
                parse_frequency(over)
            except TefnError as error:
                raise TefnError(
                    str(error).replace(
                        "dataset.frequency must be", "totals.over must be all, a number of steps,"
                    )
                ) from None
        names = by if isinstance(by, list | tuple | None) else [by]
        return cls(None if names is None else list(dict.fromkeys(map(str, names))), over)

    def labels(self, panel: Panel) -> pd.DataFrame:
        """Give each series' group: its `by` columns, and the value column that it adds to."""
        columns = pd.concat([panel.ids, panel.covariates.static], axis=1)
        names = [*map(str, columns)]
        for name in self.by or ():
            if not names:
                raise TefnError("totals.by names a column, and the data has no ids. Use totals.by=[].")
            if not match_name(name, names):
                raise unknown("id or static column in totals.by", name, names)
        kept = list(panel.ids) if self.by is None else [match_name(name, names) for name in self.by]
        across = self.by == [] and not panel.ids.shape[1] and len(set(panel.columns)) > 1
        labels = columns[kept].iloc[panel.id_index].reset_index(drop=True)
        return labels.assign(**{COLUMN: WIDE_TOTAL if across else panel.columns})

    def periods(self, times: pd.Index) -> np.ndarray:
        """Number the period that each of the horizon's times belongs to."""
        steps = np.arange(len(times))
        if not isinstance(self.over, str):
            return steps // (self.over or 1)
        if self.over == "all":
            return 0 * steps
        if not isinstance(times, pd.DatetimeIndex):
            raise TefnError(f"totals.over={self.over} needs dates. Give a number of steps.")
        return pd.factorize(periods(times, *parse_frequency(self.over))[0])[0]
