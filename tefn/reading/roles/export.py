"""Telling the targets from the known, past and static covariates."""

from typing import Any, NamedTuple

from tefn.data.table import show_time
from tefn.data.wording import listing
from tefn.reading.options import DataSettings, Reading, as_option, match_name
from tefn.reading.roles import known
from tefn.reading.roles.evidence import is_plan, last_time
from tefn.reading.roles.rows import Parsed, Rows


class Export(NamedTuple):
    """A table's rows, with its columns told apart."""

    rows: Rows  # with every column
    reading: Reading
    targets: list[str]  # the columns to forecast
    known: list[str]  # the columns whose future values are given
    covariates: Rows  # of the known columns
    plan: Parsed | None  # the `future` table
    past: list[str]  # the columns that are read as history alone
    static: list[str]  # those that are named as describing an id
    whole_plan: bool = True  # or `plan` has only the rows for one partition of the ids


def assign_roles(parsed: Parsed, options: DataSettings, horizon: int, plan: Parsed | None) -> Export:
    """Decide which columns are forecast and which are known in advance. `plan` is the `future` table."""
    rows, reading = parsed
    asked = [match for name in options.targets or () if (match := match_name(name, rows.columns))]
    past = known.check_named(options.past or (), rows, reading, "past")
    static = known.check_named(options.static or (), rows, reading, "static")
    if words := [name for name in past if name not in rows.numbers]:
        raise reading.error(f"dataset.past takes columns of numbers, and {listing(words)} holds text.")
    free = [name for name in rows.columns if name not in past + static]
    if options.known is not None:
        names = known.check_named(options.known, rows, reading)
    elif plan:
        planned = [*map(str, plan.rows.numbers.join(plan.rows.words).dropna(axis=1, how="all"))]
        names = [name for name in free if match_name(name, planned) and name not in asked]
    else:
        # A column that describes an id is filled in its planned rows too, and is no plan.
        described = [] if options.static is not None else _described_ahead(rows.only(free), horizon, asked)
        free = [name for name in free if name not in described]
        names = _planned_columns(rows.only(free), horizon, asked, reading)
    if plan and not names:
        raise reading.error(
            "it has none of the future table's columns, whose past values a known input needs."
        )
    # In a long table a target may also be an id, and then every column is needed.
    targets = asked if len(asked) == len(options.targets or [None]) else free
    targets = [name for name in targets if name not in names]
    if names + past + static and not set(targets) & set(rows.numbers):
        raise reading.error(
            "all of its columns are known, past or static inputs. Name one to forecast in dataset.targets."
        )
    return Export(
        rows, reading, targets, names, known.without_codes(rows.only(names), reading), plan, past, static
    )


def _described_ahead(rows: Rows, horizon: int, targets: list[str]) -> list[str]:
    """Find the columns that reach into the table's planned rows, and never change within an id."""
    ahead = known.find_known(rows, horizon) if len(rows.ids) > 1 else []
    return [
        name
        for name in ahead
        if name not in targets
        and by_id(rows, name).count().sum() == len(rows.times)
        and describes_ids(rows, name)
    ]


def by_id(rows: Rows, name: str) -> Any:
    """Group a column's cells by id."""
    return (rows.numbers if name in rows.numbers else rows.words)[name].groupby(rows.id_index)


def describes_ids(rows: Rows, name: str) -> bool:
    """Tell whether a column differs between ids, and never within one."""
    cells = by_id(rows, name)
    return bool(cells.nunique().max() <= 1 < cells.first().nunique())


def _planned_columns(rows: Rows, horizon: int, targets: list[str], reading: Reading) -> list[str]:
    """Find the columns that the table's last rows plan, and warn of what was concluded."""
    if targets and not (rows.times > last_time(rows, targets)).any():
        return []  # if a column has stopped, it is some other one
    names = [name for name in known.find_known(rows, horizon) if name not in targets]
    if names and (targets or is_plan(rows, names, horizon)):
        reading.warnings.append(
            f"took {listing(names)} as known in advance, because its last rows have nothing else. "
            "If the empty columns have only stopped, set dataset.known=[]."
        )
        return names
    if names:
        stopped = [name for name in map(str, rows.numbers.dropna(axis=1, how="all")) if name not in names]
        reading.warnings.append(
            f"took {listing(stopped)} as stopped, with no value after {show_time(last_time(rows, stopped))}. "
            f"If the later rows are a plan, set {as_option('targets', stopped)}."
        )
        return []
    steps, short = known.short_plan(rows, horizon)
    short = [name for name in short if name not in targets]
    if short and (targets or is_plan(rows, short, steps)):
        reading.warnings.append(
            f"its last {steps} steps have only {listing(short)}. That is too few for a plan of the {horizon} "
            f"steps ahead, so no column is known in advance. To use them as a plan, set pred_len={steps} or "
            "add rows. If the empty columns are only missing, set dataset.known=[]."
        )
    return []
