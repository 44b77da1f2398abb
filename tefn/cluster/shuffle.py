"""Regrouping a folder's rows by id, through files in a folder that all workers share.

Each batch of input files is rewritten as one Arrow file, in the order of a hash of the id. The rows of any
range of hashes are then one slice of each such file, and together they are whole series.
"""

import itertools
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tefn.data.wording import count
from tefn.reading.options import Reading, match_name, plain_name
from tefn.reading.table.columns import joined, resolve_names
from tefn.reading.table.files import read_file

HASHES = 2**62
HASH = " hash"  # no column's own name begins with a space
ROW = " row"
BATCH_BYTES = 2**21  # small files are read together, up to this size
FEWEST_IDS = 8  # of the sample, however long they are


def id_hashes(ids: pd.DataFrame, seed: int) -> np.ndarray:
    """Hash each row's id. Spellings that the reader may take as one id get the same hash."""
    hashes = {}
    for name in sorted(ids, key=plain_name):
        places, labels = pd.factorize(ids[name])
        spelled = np.array([*(plain_name(label).removesuffix(".0") for label in labels.tolist()), ""], object)
        hashes[name] = pd.util.hash_array(spelled, hash_key=f"{seed % 10**16:016}")[places]
    combined = pd.util.hash_pandas_object(pd.DataFrame(hashes), index=False)
    return (combined.to_numpy() % HASHES).astype(np.int64)


def batches(files: Sequence[Path]) -> list[list[Path]]:
    """Group the files into the batches that one task reads."""
    groups: list[list[Path]] = []
    size = BATCH_BYTES
    for file in files:
        size += file.stat().st_size
        if size > BATCH_BYTES:
            groups.append([])
            size = file.stat().st_size
        groups[-1].append(file)
    return groups


class SortedBatch(NamedTuple):
    """A batch of input files, rewritten in the order of the hashes."""

    path: Path
    rows: int
    last_row: pd.DataFrame  # it shows the columns, their types and the highest row number
    lowest_hashes: np.ndarray

    def rows_in(self, hashes: range, offset: int) -> pa.Table:
        """Copy the rows with these hashes, and add `offset` to their numbers. No other rows are read."""
        with pa.memory_map(str(self.path)) as file:
            cells = pa.ipc.open_file(file).read_all()
            first, stop = np.searchsorted(cells[HASH].to_numpy(), [hashes.start, hashes.stop])
            cells = cells.take(np.arange(first, stop))
        return cells.drop_columns([HASH, ROW]).append_column(ROW, pc.add(cells[ROW], offset))


def sort_batch(
    files: Sequence[Path], folder: Path, reading: Reading, ids: list[str], seed: int, scratch: Path
) -> tuple[SortedBatch | None, Reading]:
    """Read some of a folder's files, and write their rows into `scratch`. None if they have no rows."""
    reading = reading.copy()
    tables = {file.relative_to(folder).as_posix(): read_file(folder, file, reading) for file in files}
    if not (tables := {name: table for name, table in tables.items() if not table.empty}):
        return None, reading
    reading.parts = []
    table = joined(tables, reading)
    table = table.astype({name: table[name].cat.categories.dtype for name in table.select_dtypes("category")})
    named = replace(reading, options=replace(reading.options, id_column=ids))
    resolve_names(table, named)
    hashes = id_hashes(table[named.options.ids], seed)
    cells = pa.Table.from_pandas(table, preserve_index=False)
    cells = cells.append_column(HASH, pa.array(hashes)).append_column(ROW, pa.array(table.index))
    path = scratch / f"{uuid.uuid4()}.arrow"  # a task that is run again must not meet its first attempt
    with pa.ipc.new_file(path, cells.schema) as writer:
        writer.write_table(cells.take(np.argsort(hashes, kind="stable")).combine_chunks())
    last_row = table.iloc[[int(table.index.argmax())]].copy()
    return SortedBatch(path, len(table), last_row, np.unique(hashes)[:FEWEST_IDS].copy()), reading


@dataclass(frozen=True)
class Shuffled:
    """A whole table on disk, from which the rows of any range of hashes can be read."""

    batches: list[SortedBatch]
    offsets: list[int]  # of each batch's row numbers
    types: dict[str, object]  # of the columns
    reading: Reading  # what the files showed, and their names for the rows in messages
    seed: int

    @classmethod
    def of(cls, outcomes: Sequence[tuple[SortedBatch | None, Reading]], seed: int) -> Self:
        """Check that the batches have the same columns, and number their rows as those of one table."""
        reading = replace(outcomes[0][1].copy(), parts=[])
        for _, part in outcomes:
            reading.adopt(replace(part, warnings=reading.warnings + part.warnings))
        if not (filled := [(batch, part.parts) for batch, part in outcomes if batch]):
            raise reading.error("none of its files has rows of numbers. Give a table, or a folder of tables.")
        last_rows = joined({parts[0][1]: batch.last_row for batch, parts in filled}, reading)
        offsets = [offset for offset, _ in reading.parts]
        reading.parts = [
            (offset + before, name)
            for offset, (_, parts) in zip(offsets, filled, strict=True)
            for before, name in parts
        ]
        reading.notes.append(f"joined {count(len(reading.parts), 'file')}")
        types = {str(name): kind for name, kind in last_rows.dtypes.items()}
        return cls([batch for batch, _ in filled], offsets, types, reading, seed)

    @property
    def rows(self) -> int:
        """The number of rows in all files."""
        return sum(batch.rows for batch in self.batches)

    def sample(self, rows: int) -> range:
        """Give the hashes of a sample of about this many rows."""
        lowest = np.unique(np.concatenate([batch.lowest_hashes for batch in self.batches]))[:FEWEST_IDS]
        return range(min(HASHES, max(HASHES * rows // self.rows, int(lowest[-1]) + 1)))

    def partitions(self, rows: int) -> list[range]:
        """Cut the hashes into ranges of about this many rows, or fewer."""
        number = -(-self.rows // rows)
        cuts = [HASHES * place // number for place in range(number + 1)]
        return list(itertools.starmap(range, itertools.pairwise(cuts)))

    def read(self, hashes: range) -> pd.DataFrame:
        """Read the cells of the ids with these hashes, indexed by their row numbers. There may be none."""
        slices = (
            batch.rows_in(hashes, offset) for batch, offset in zip(self.batches, self.offsets, strict=True)
        )
        tables = []
        for _, alike in itertools.groupby(slices, lambda cells: cells.schema):
            table = pa.concat_tables(alike).to_pandas()
            table.index = table.pop(ROW).to_numpy()
            table.columns = [match_name(name, self.types) for name in table]
            tables.append(table.astype(self.types))
        return pd.concat(tables).sort_index()
