"""The paper's tables, from our runs and, apart from them, from the paper's own figures."""

import json
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from tefn.analysis.runs import TASK, best_by_validation
from tefn.datasets.catalogue import BENCHMARKS
from tefn.datasets.published import paper_table

ROW = ["data set", "horizon"]
USUAL = {"model_membership": "linear", "model_fusion": "expectation", "solver": "adam", "model_size": "usual"}


class Table(NamedTuple):
    name: str  # of its files
    caption: str
    text: pd.DataFrame  # as shown
    numbers: pd.DataFrame  # as exported: a row per figure
    notes: tuple[str, ...] = ()  # shown under it


def file_name(kind: str, title: str) -> str:
    return f"{kind}_{re.sub(r'[^a-z0-9]+', '_', title.lower()).strip('_')}"


def labelled(settings: pd.DataFrame) -> pd.DataFrame:
    """Add the names that tables show. Different files or splits under one name are told apart."""
    title = settings.dataset.map(lambda name: BENCHMARKS[name].title if name in BENCHMARKS else name)
    title = title.where(settings.official | ~settings.dataset.isin(BENCHMARKS), title + " (other data)")
    title = settings.file.fillna(title)
    version = settings.groupby(title).data.transform(lambda data: pd.factorize(data)[0] + 1)
    title = title.where(version.groupby(title).transform("max") == 1, title + " #" + version.astype(str))

    current = set(settings.model[~settings.outdated])

    def label(row: pd.Series, sources: bool = True) -> str:
        notes = [row[key] for key, usual in USUAL.items() if pd.notna(row.get(key)) and row[key] != usual]
        if sources and not row.all_sources:
            notes.append(f"{row.model_sources} only")
        notes += ["outdated"] * (row.outdated and row.model in current)
        return f"{row.model} ({', '.join(notes)})" if notes else str(row.model)

    names = {"label": settings.apply(label, axis=1), "variant": settings.apply(label, axis=1, sources=False)}
    return settings.assign(**{"data set": title, "horizon": settings.pred_len, **names})


def families(settings: pd.DataFrame, free: list[str]) -> pd.DataFrame:
    """The settings with a sibling that differs only in the options `free`. Adds `family` and its `size`."""

    def family(setting: str) -> str:
        options, data = json.loads(setting)
        return json.dumps([{key: value for key, value in options.items() if key not in free}, data])

    table = settings.assign(family=settings.setting.map(family))
    table["size"] = table.groupby("family").family.transform("size")
    return table[table["size"] > 1]


def _scores(rows: pd.DataFrame, metric: str) -> pd.Series:
    text = rows[f"test/{metric}"].map("{:.3f}".format)
    spread = rows.get(f"test/{metric}_std", pd.Series(np.nan, rows.index))
    return text.where(spread.isna(), text + " ± " + spread.map("{:.3f}".format))


def _notes(rows: pd.DataFrame) -> tuple[str, ...]:
    notes = set()
    for row in rows.to_dict("records"):
        if row.get("departures"):
            notes.add(f"{row['label']} differs from its authors' code: {row['departures']}.")
        if row.get("outdated"):
            notes.add(f"{row['label']} has runs by earlier code, whose results have changed. Run them again.")
    return tuple(sorted(notes))


def _wide(
    name: str, caption: str, rows: pd.DataFrame, column: str, index: list[str], rank: bool = False
) -> Table:
    rows = rows.sort_values([*index, column]).reset_index(drop=True)
    text = _scores(rows, "mse") + " / " + _scores(rows, "mae")
    if rank:
        rows["rank"] = rows.groupby(index)["test/mse"].rank(method="min").astype(int)
        text += " (" + rows["rank"].astype(str) + ")"
    wide = rows.assign(text=text).pivot(index=index, columns=column, values="text").fillna("")
    if rank:
        ranks = rows.groupby(column)["rank"].agg(["size", "mean"])
        wide = wide[ranks.sort_values(["size", "mean"], ascending=[False, True]).index]
        full = rows[rows.groupby(index)["rank"].transform("size") == wide.shape[1]]
        if not full.empty:  # ranks among fewer rivals would flatter a model
            label = ("mean rank", f"{len(full) // wide.shape[1]} full rows")
            wide.loc[label, :] = full.groupby(column)["rank"].mean().map("{:.1f}".format)
    options = ["lr", "sample_space", "model/seq_len", "seeds"]
    errors = ["val/mse", "test/mse", "test/mse_std", "test/mae", "test/mae_std"]
    details = [*options, *errors, "rank", "departures", "outdated"]
    numbers = rows[[*index, column, *(key for key in details if key in rows)]]
    return Table(name, caption, wide.rename_axis(columns=None).reset_index(), numbers, _notes(rows))


def comparison(settings: pd.DataFrame) -> list[Table]:
    """A table per look-back, because errors at different look-backs are not alike."""
    best = best_by_validation(settings[settings.noise == 0], ["label"])
    tables = []
    for length, rows in best.groupby(best.seq_len.astype(str)):
        caption = f"Ours, look-back {length}: test MSE / MAE (rank)."
        tables.append(_wide(f"comparison_L{length}", caption, rows, "label", ROW, rank=True))
    return tables


def fused(settings: pd.DataFrame) -> Table:
    """The runs of `model=auto`, which are scored on their own backtests."""
    names = {
        "test/mase": "MASE",
        "test/mase_seasonal_naive": "seasonal naive's MASE",
        "test/coverage_90": "90% coverage",
    }
    for key in map(str, settings.dropna(axis=1, how="all")):
        if key.startswith("model/weight_"):
            names[key] = key.replace("model/weight_", "weight of ")
    numbers = settings.reindex(columns=[*ROW, *names]).sort_values(ROW)
    text = numbers.assign(**{key: numbers[key].map("{:.2f}".format).replace("nan", "") for key in names})
    return Table("auto", "Ours: backtests of model=auto.", text.rename(columns=names), numbers)


def paper_comparison() -> Table:
    names = {"pred_len": "horizon", "mse": "test/mse", "mae": "test/mae"}
    rows = paper_table("comparison").rename(columns=names)
    rows["data set"] = rows.dataset.map(lambda name: BENCHMARKS[name].title)
    caption = (
        "The paper's figures, not measured here, look-back 96: test MSE / MAE (rank). "
        "Its TEFN figure is the best test score of 21 runs."
    )
    return _wide("comparison_paper", caption, rows, "model", ROW, rank=True)


def matched(name: str, caption: str, settings: pd.DataFrame, option: str) -> list[Table]:
    """Settings that differ in `option` alone. A cell shows its fullest family, then the best validated."""
    rows = families(settings, [option])
    if rows.empty:
        return []
    kind = "variant" if option == "model_sources" else "label"
    cell = [key for key in (*TASK, kind) if key != option]
    chosen = rows.sort_values(["size", "val/mse"], ascending=[False, True]).drop_duplicates(cell).family
    rows = rows[rows.family.isin(chosen)].rename(columns={"seq_len": "look-back"}).astype({"look-back": str})
    if option == "noise":
        rows["noise"] = rows.noise.map(lambda level: f"noise {level:g}" if level else "clean")
    tables = []
    for model, part in rows.groupby(kind):
        index = [*ROW, "look-back", *(["noise"] if option != "noise" and part.noise.any() else [])]
        tables.append(_wide(file_name(name, str(model)), f"Ours, {model}: {caption}", part, option, index))
    return tables


def grids(settings: pd.DataFrame) -> pd.DataFrame:
    """For each task, the largest family of Adam runs that differ in lr and sample space alone."""
    adam = settings[settings.sample_space.notna() & (settings.solver == "adam")]
    rows = families(adam, ["lr", "sample_space"])
    chosen = rows.sort_values("size", ascending=False, kind="stable").drop_duplicates(TASK).family
    return rows[rows.family.isin(chosen)]


def variances(grid: pd.DataFrame) -> Table:
    groups = grid.astype({"seq_len": str}).groupby([*ROW, "seq_len", "noise", "label"])
    mse, mae = groups["test/mse"], groups["test/mae"]
    columns = {
        "settings": groups.size(),
        "median MSE": mse.median(),
        "MSE variance": mse.var(),
        "MAE variance": mae.var(),
    }
    numbers = pd.DataFrame(columns).reset_index().rename(columns={"seq_len": "look-back", "label": "model"})
    formats = {"median MSE": "{:.3f}", "MSE variance": "{:.1e}", "MAE variance": "{:.1e}"}
    text = numbers.assign(**{name: numbers[name].map(form.format) for name, form in formats.items()})
    caption = "Ours: the test errors' sample variance over lr and sample space."
    return Table("variances", caption, text, numbers)


def associations(grid: pd.DataFrame) -> pd.DataFrame:
    """Pearson's r between numbers, and the correlation ratio η between the data set and a number."""
    names = {"horizon": "horizon", "sample_space": "S", "lr": "lr", "test/mae": "MAE", "test/mse": "MSE"}
    numbers = grid[list(names)].astype(float).rename(columns=names)
    numbers = numbers.loc[:, numbers.nunique() > 1]
    table = numbers.corr()
    if grid.data.nunique() > 1:
        ratio = (numbers.groupby(grid.data).transform("mean").var() / numbers.var()) ** 0.5
        table["data set"] = ratio
        table.loc["data set"] = [*ratio, 1.0]
    return table


def latex(table: pd.DataFrame) -> str:
    escapes = {ord(c): "\\" + c for c in "&%$#_{}"} | {ord("±"): r"$\pm$", ord("\\"): r"\textbackslash{}"}
    escapes |= {ord("^"): r"\^{}", ord("~"): r"\~{}", ord("<"): r"\textless{}", ord(">"): r"\textgreater{}"}
    header, *rows = (
        "{}" * str(row[0]).startswith("[") + " & ".join(str(cell).translate(escapes) for cell in row) + r" \\"
        for row in [list(table.columns), *table.to_numpy().tolist()]
    )
    lines = [rf"\begin{{tabular}}{{l{'r' * (table.shape[1] - 1)}}}", r"\hline", header, r"\hline", *rows]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
