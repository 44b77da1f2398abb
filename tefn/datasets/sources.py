"""From `dataset.*` to a panel with its split. Each kind of data set says here how a run on it differs."""

from dataclasses import replace

import numpy as np

from tefn.data.panel import Pairs, Panel
from tefn.data.steps import series_name
from tefn.data.table import SplitRows
from tefn.data.wording import listing
from tefn.datasets.benchmarks import load_named
from tefn.datasets.exclusions import without_excluded
from tefn.errors import TefnError
from tefn.reading.options import BENCHMARK_OPTIONS, DataSettings, match_name
from tefn.reading.read import Parsed, Source, read_aligned


class Dataset:
    """A benchmark or the demo, run under the paper's protocol."""

    own = False  # a user's data is solved directly where possible, and scored beside the naive forecasts
    scored = True

    def __init__(self, options: DataSettings, data_dir: str | None = None) -> None:
        self.options, self.data_dir = options, data_dir

    def load(self, pred_len: int, targets_only: bool, source: Source | Parsed | None = None) -> Panel:
        """Read the data set with its split. With `targets_only`, the other columns are dropped."""
        options = self.options
        for name, value in vars(options).items():
            if value is not None and name not in BENCHMARK_OPTIONS:
                raise TefnError(
                    f"dataset.{name} is for a file of your own, and dataset={options.name} is read and split "
                    "as its protocol says. Leave the option out, or use dataset=file dataset.path=FILE."
                )
        panel = load_named(options.name, self.data_dir)
        if options.columns:
            panel = _only(panel, find_targets(options.columns, panel.pairs, "columns"))
        return replace(self._with_targets(panel, targets_only), train_share=options.train_share)

    def _with_targets(self, panel: Panel, targets_only: bool) -> Panel:
        """Mark the series that `dataset.targets` names, or keep only those."""
        if not self.options.targets:
            return panel
        targets = find_targets(self.options.targets, panel.pairs)
        if targets_only:
            return _only(panel, targets)
        rank = np.full(len(panel), -1)
        rank[targets] = np.arange(len(targets))
        return replace(panel, target_rank=rank)


class Shape(Dataset):
    """Generated values with nothing to learn, on which only a step's time and a model's size are measured."""

    scored = False


class OwnData(Dataset):
    own = True

    def load(self, pred_len: int, targets_only: bool, source: Source | Parsed | None = None) -> Panel:
        options = self.options
        source = own_file(options) if source is None else source
        keep = options.targets if targets_only and not options.columns else None
        panel = without_excluded(read_aligned(source, options, keep, horizon=pred_len), options)
        panel = self._with_targets(panel, targets_only)
        rows = int(panel.lengths[0])
        shares = options.split
        split = SplitRows.by_shares(rows, *shares[::2]) if shares else SplitRows.for_horizon(rows, pred_len)
        provenance = panel.provenance._replace(split=split)
        return replace(panel, provenance=provenance, train_share=options.train_share)


def own_file(options: DataSettings) -> str:
    if options.path is None:
        raise TefnError("dataset=file needs the file: add dataset.path=FILE.")
    return options.path


def dataset(options: DataSettings, data_dir: str | None = None) -> Dataset:
    return {"file": OwnData, "electricity_shape": Shape}.get(options.name, Dataset)(options, data_dir)


def _only(panel: Panel, series: list[int]) -> Panel:
    """Keep these series alone, as if the data had no others."""
    return replace(panel.take(series).compact(), trained=np.arange(len(series)))


def find_targets(wanted: list[str], pairs: Pairs, option: str = "targets") -> list[int]:
    """Find the series that are meant. In a long table, that may be a value column, an id, or id/column."""
    places: dict[str, list[int]] = {}
    for place, (key, column) in enumerate(pairs):
        for alias in {column, series_name(key, column, 1), series_name(key, column, 2)}:
            places.setdefault(alias, []).append(place)
    matches = [match_name(name, places) for name in wanted]
    if missing := [name for name, match in zip(wanted, matches, strict=True) if match is None]:
        columns = list(dict.fromkeys(column for _, column in pairs))
        raise TefnError(
            f"dataset.{option} names {listing(missing)}, but the data has {listing(columns, 12)}."
        )
    return list(dict.fromkeys(place for name in matches for place in places[str(name)]))
