"""The options, limits and notes of reading a person's table."""

import bisect
import itertools
import logging
import math
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

from tefn.data.wording import listing
from tefn.errors import TefnError, check_flag, unknown

log = logging.getLogger("tefn.reading")

MAX_BYTES = 2 * 2**30  # after decompression
MAX_ROWS = 20_000_000
MAX_CHANNELS = 20_000  # of a dense table
MAX_CELLS = 250_000_000
MOST_PART_NOTES = 8
MAX_NESTING = 32  # levels of JSON
MAX_FILL = 20  # rows after gap filling, per row of the file
BLANK = "(blank)"  # the name of an empty id
BENCHMARK_OPTIONS = ("name", "targets", "columns", "train_share")
CHOICES = {"aggregate": ("mean", "sum", "last"), "fill": ("last", "zero")}


@dataclass(frozen=True)
class DataSettings:
    """`dataset.*`. A benchmark takes only `BENCHMARK_OPTIONS`. For a file, None means "find out"."""

    name: str
    path: str | None = None
    time_column: str | None = None
    id_column: str | list[str] | None = None
    targets: list[str] | None = None
    day_first: bool | None = None
    split: list[float] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    timezone: str | None = None
    frequency: str | None = None
    aggregate: str | None = None
    fill: str | None = None
    missing: list[float] | None = None
    known: list[str] | None = None
    holidays: str | None = None
    past: list[str] | None = None
    static: list[str] | None = None
    columns: list[str] | None = None
    train_share: float | None = None
    table: str | None = None
    exclude: list[str] | None = None

    def __post_init__(self) -> None:
        def convert(name: str, change: Any) -> None:
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, change(value))

        for name in ("path", "time_column", "sheet", "table", "encoding", "timezone", "frequency"):
            convert(name, str)  # Hydra reads a column named 2024 as a number
        convert("id_column", lambda ids: names[0] if len(names := _names(ids)) == 1 else names)
        convert("targets", _names)
        convert("known", _names)
        convert("past", _names)
        convert("static", _names)
        convert("columns", _names)
        convert("exclude", _names)
        convert("holidays", lambda place: "NO" if place is False else str(place))  # YAML reads NO as false
        for one, other in itertools.combinations(("known", "past", "static", "targets"), 2):
            first, second = ({*map(plain_name, getattr(self, role) or ())} for role in (one, other))
            if both := first & second:
                raise TefnError(f"'{min(both)}' is in dataset.{one} and in dataset.{other}. Keep it in one.")
        convert("missing", _numbers)
        for name in ("targets", "columns"):
            if getattr(self, name) == []:
                raise TefnError(f"dataset.{name} is empty. Name a column, or leave the option out.")
        for name, allowed in CHOICES.items():
            if getattr(self, name) not in (None, *allowed):
                raise unknown(f"dataset.{name}", getattr(self, name), allowed)
        if self.day_first is not None:
            check_flag("dataset.day_first", self.day_first)
        if self.decimal not in (None, "point", "comma"):
            raise TefnError(f"dataset.decimal must be point or comma, got {self.decimal!r}.")
        if self.split is not None and not _are_shares(self.split):
            raise TefnError(
                f"dataset.split must be three positive shares that add up to 1, such as [0.7,0.1,0.2]; "
                f"got {self.split!r}."
            )
        convert("train_share", _train_share)

    @property
    def ids(self) -> list[str]:
        return _names(self.id_column or [])

    @property
    def covariates(self) -> list[str]:
        """The columns that are given as known, past or static."""
        return [*(self.known or ()), *(self.past or ()), *(self.static or ())]

    @property
    def named(self) -> list[str]:
        """The columns that are given as time or ids."""
        return [*filter(None, [self.time_column]), *self.ids]

    @property
    def zeros(self) -> bool:
        """Whether an absent step is a true zero."""
        return self.fill == "zero" or (self.fill is None and self.aggregate == "sum")


def _names(value: object) -> list[str]:
    return list(dict.fromkeys(map(str, value if isinstance(value, list | tuple) else [value])))


def _numbers(value: object) -> list[float]:
    try:
        numbers = [float(text) for text in _names(value)]
    except ValueError:
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise TefnError(f"dataset.missing must list numbers, such as [-200]; got {value!r}.")
    return numbers


def _train_share(share: object) -> float | None:
    """Check the share. All of the rows give None, so that the job is the one without the option."""
    if isinstance(share, bool) or not isinstance(share, int | float) or not 0 < share <= 1:
        raise TefnError(f"dataset.train_share must be above 0 and at most 1, such as 0.1; got {share!r}.")
    return None if share == 1 else float(share)


def _are_shares(split: object) -> bool:
    if not isinstance(split, list | tuple) or len(split) != 3:
        return False
    return all(isinstance(share, float) and share > 0 for share in split) and abs(sum(split) - 1) < 1e-6


class NoTable(TefnError):
    """A file or a sheet has no rows of numbers."""


@dataclass
class Reading:
    """One table on its way in: the user's options, and every repair made so far."""

    options: DataSettings
    source: str  # as messages name it
    notes: list[str] = field(default_factory=list)  # on the table's form
    warnings: list[str] = field(default_factory=list)  # repairs that change what the numbers mean
    delimiter: str | None = None
    applied: set[str] = field(default_factory=set)  # those of sheet, table and encoding that the source takes
    parts: list[tuple[int, str]] = field(default_factory=list)  # joined files or sheets: rows before, name
    labels: set[str] = field(default_factory=set)  # columns made of folders' names or JSON's outer fields
    guesses: dict[str, Any] = field(default_factory=dict)  # the values found for day_first and decimal
    dense: bool = False  # it is read for a dense table, so too many columns can be refused at once

    def copy(self) -> "Reading":
        """A reading that goes on from here, and leaves this one's notes as they are."""
        return replace(
            self,
            notes=[*self.notes],
            warnings=[*self.warnings],
            applied={*self.applied},
            labels={*self.labels},
            guesses={**self.guesses},
        )

    def adopt(self, part: "Reading") -> None:
        """Take over what a copy has found in one of several files or sheets, and say nothing twice."""
        self.options = part.options
        self.delimiter = part.delimiter or self.delimiter
        self.applied |= part.applied
        self.labels |= part.labels
        self.notes[:] = dict.fromkeys(part.notes[:MOST_PART_NOTES] + self.notes)
        self.warnings[:] = dict.fromkeys(part.warnings)

    def tell(self, summary: str) -> None:
        log.info(summary)
        for note in self.notes:
            log.info(f"  - {note}")
        for warning in self.warnings:
            self.warn(warning)

    def warn(self, warning: str) -> None:
        log.warning(f"{self.source}: {warning}")

    def error(self, problem: str, kind: type[TefnError] = TefnError) -> TefnError:
        return kind(f"{self.source}: {problem}")

    def row(self, number: Any) -> str:
        """Name a row as its user finds it, also in a table that was joined from several files or sheets."""
        if not self.parts:
            return f"row {number}"
        before, name = self.parts[bisect.bisect_left(self.parts, number, key=lambda part: part[0]) - 1]
        return f"row {number - before} (in '{name}')"

    def chosen(self, option: str, names: list[str]) -> list[str]:
        """Give the one of `names` that the option `sheet` or `table` picks, or all if it is not set."""
        if (wanted := getattr(self.options, option)) is None:
            return names
        if (name := match_name(wanted, names)) is None:
            raise self.error(
                f"there is no {option} '{wanted}'. Set dataset.{option} to one of {listing(names, 12)}."
            )
        return [name]

    def check_bytes(self, size: int) -> None:
        if size > MAX_BYTES:
            raise self.error(f"it is over the limit of {MAX_BYTES:,} bytes. Split or resample the data.")

    def check_size(self, rows: int, columns: int) -> None:
        sizes = {
            "rows": (rows, MAX_ROWS),
            "columns": (columns, MAX_CHANNELS if self.dense else MAX_CELLS),
            "cells": (rows * columns, MAX_CELLS),
        }
        for unit, (size, limit) in sizes.items():
            if size > limit:
                raise self.error(
                    f"{size:,} {unit} is over the limit of {limit:,}. Split or resample the data."
                )


def as_option(option: str, names: list[str]) -> str:
    """Spell an option that lists columns, as a shell takes it. A long list is cut short."""
    spelled = [f"'{name}'" if "," in name else name for name in names[:12]] + ["..."] * (len(names) > 12)
    setting = f"dataset.{option}=[{','.join(spelled)}]"
    return f'"{setting}"' if "'" in setting else f"'{setting}'"


def plain_name(name: object) -> str:
    """Equal for names that differ only in case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def match_name(name: str, names: Collection[str]) -> str | None:
    """`name` as `names` spells it, if only one fits."""
    if name in names:
        return name
    alike = [other for other in names if plain_name(other) == plain_name(name)]
    return alike[0] if len(alike) == 1 else None
