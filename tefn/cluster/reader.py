"""Deciding once how a table is read, and reading every partition of it in that way."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from tefn.cluster.shuffle import HASHES, Shuffled, id_hashes
from tefn.data.panel import Categories, Panel
from tefn.data.wording import listing
from tefn.datasets.export import ragged_panel
from tefn.datasets.newcomers import unknown_ids
from tefn.reading.grid.assemble import Expected
from tefn.reading.options import DataSettings, Reading, match_name
from tefn.reading.read import NOTHING, parse_cells, read_future
from tefn.reading.roles.evidence import last_time
from tefn.reading.roles.export import Export, assign_roles
from tefn.reading.roles.rows import Parsed, Rows
from tefn.reading.table.columns import joined
from tefn.reading.table.files import read_file

FILE_HEAD_ROWS = 250_000  # of each file in which the id columns are looked for
HEAD_ROWS = 1_000_000  # of all such files together


def guess_ids(files: Sequence[Path], folder: Path, reading: Reading, seed: int) -> list[str]:
    """Find the id columns in the first rows of some files."""
    reading = replace(reading.copy(), parts=[])
    heads = {}
    rows = 0
    for place in np.random.default_rng(seed).permutation(len(files)):
        head = read_file(folder, files[place], reading).iloc[:FILE_HEAD_ROWS].copy()
        if not head.empty:
            heads[files[place].relative_to(folder).as_posix()] = head
        if (rows := rows + len(head)) >= HEAD_ROWS:
            break
    if not heads:
        raise reading.error("none of its files has rows of numbers. Give a table, or a folder of tables.")
    if ids := [*map(str, parse_cells(joined(heads, reading), reading).rows.ids)]:
        return ids
    raise reading.error(
        "cluster divides a long table by its ids, and found no id column. Name it in dataset.id_column. "
        "For a table with a column for each series, leave cluster out."
    )


@dataclass(frozen=True)
class Reader:
    """Reads any range of hashes as a panel, with the decisions that were made on the sample."""

    table: Shuffled
    options: DataSettings  # with what was guessed filled in
    horizon: int
    time_column: str
    columns: list[str]  # beside the time and the ids
    future: Path | None  # the `future` table, parsed and pickled
    targets: Sequence[str] = ()
    expected: Expected = NOTHING
    categories: Categories | None = None
    until: Any = None  # the time of the whole table's last value
    texts: frozenset[str] = (
        frozenset()
    )  # id and static columns with text, which may be numbers in one partition

    @classmethod
    def of(
        cls, table: Shuffled, sample: Parsed, ids: list[str], horizon: int, future: str | None, scratch: Path
    ) -> Self:
        """Take over how the sample's cells were understood."""
        rows, reading = sample
        if absent := [name for name in reading.options.targets or () if not match_name(name, rows.columns)]:
            raise reading.error(
                f"with cluster, dataset.targets must name columns, and it has no column {listing(absent)}."
            )
        time_column = str(rows.times.name)
        pickled = None
        if future:
            pickled = scratch / "future.pickle"
            dated = rows.times.dtype.kind == "M"
            pickled.write_bytes(pickle.dumps(read_future(future, reading.options, time_column, ids, dated)))
        options = replace(reading.options, id_column=ids, **reading.guesses)
        return cls(table, options, horizon, time_column, rows.columns, pickled)

    def with_roles_of(self, export: Export, panel: Panel) -> Self:
        """Take over the roles of the sample's columns, its frequency and its codes for missing values."""
        static = panel.covariates.static
        options = replace(self.options, known=export.known, static=[] if static is None else [*static])
        return replace(
            self,
            options=options,
            targets=[name for name in export.targets if name in export.rows.numbers],
            expected=Expected(panel.clock.freq, panel.provenance.missing_codes),
            categories=panel.categories,
        )

    def export(self, hashes: range) -> Export | None:
        """Read the rows of these ids, with their columns told apart. None if there is no such id."""
        if (cells := self.table.read(hashes)).empty:
            return None
        reading = replace(self.table.reading.copy(), options=self.options)
        rows = parse_cells(cells, reading, needed=self.targets).rows.only(self.columns)
        if rows.times.name != self.time_column:
            raise reading.error(
                f"the time is in '{self.time_column}' for some ids, and in '{rows.times.name}' for others. "
                "Set dataset.time_column."
            )
        rows = self._with_texts(rows, cells)
        plan = pickle.loads(self.future.read_bytes()) if self.future else None
        export = assign_roles(Parsed(rows, reading), self.options, self.horizon, plan)
        if plan and hashes != range(HASHES):
            export = export._replace(plan=self._share(plan, hashes, rows), whole_plan=False)
        return export._replace(targets=list(self.targets)) if self.targets else export

    def _with_texts(self, rows: Rows, cells: pd.DataFrame) -> Rows:
        """Take the columns of `texts` as they were written, also where these rows have only numbers."""
        ids = rows.ids.astype({name: str for name in rows.ids if name in self.texts})
        names = [name for name in map(str, rows.numbers) if name in self.texts]
        written = {name: cells[match_name(name, [*cells])][rows.times.index].astype("str") for name in names}
        return replace(
            rows, ids=ids, numbers=rows.numbers.drop(columns=names), words=rows.words.assign(**written)
        )

    def _share(self, plan: Parsed, hashes: range, rows: Rows) -> Parsed | None:
        """Give the rows of the `future` table that concern these ids, or new ids with such hashes."""
        ids = plan.rows.ids
        if ids.columns.empty:
            return plan
        if ids.shape[1] == rows.ids.shape[1]:
            planned = id_hashes(ids, self.table.seed)
            kept = (planned >= hashes.start) & (planned < hashes.stop)
        else:
            kept = ~unknown_ids(ids, rows.ids)
        return Parsed(plan.rows.where(kept[plan.rows.id_index]), plan.reading) if kept.any() else None

    def panel(self, export: Export) -> Panel:
        """Make an export's panel. If absent steps are zeros, they run to the whole table's last value."""
        targets = [name for name in export.targets if name in export.rows.numbers]
        if self.until is not None and last_time(export.rows, targets) < self.until:
            export = export._replace(rows=replace(export.rows, until=self.until))
        return ragged_panel(export, self.horizon, self.expected, self.categories)
