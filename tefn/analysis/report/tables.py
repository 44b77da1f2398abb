"""The paper's tables, from our runs and, apart from them, from the paper's own figures."""

import json
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from tefn.analysis.labels import model_labels
from tefn.analysis.report.significance import ROW, tested
from tefn.analysis.runs import (
    TASK,
    best_by_validation,
    options_of,
    spelled,
    typed_name,
    typed_value,
    varied,
)
from tefn.datasets.catalogue import BENCHMARKS
from tefn.datasets.published import paper_table


class Table(NamedTuple):
    name: str  # of its files
    caption: str
    text: pd.DataFrame  # as shown
    numbers: pd.DataFrame  # as exported: a row per figure
    notes: tuple[str, ...] = ()  # shown under it


def file_name(kind: str, title: str) -> str:
    return f"{kind}_{re.sub(r'[^a-z0-9]+', '_', title.lower()).strip('_')}"


def families(settings: pd.DataFrame, free: list[str]) -> pd.DataFrame:
    """The settings with a sibling that differs only in the options `free`. Adds `family` and its `size`."""

    def family(setting: str, outdated: bool) -> str:
        options, data = json.loads(setting)
        ignored = free if outdated else [*free, "revisions"]  # which follow from the options
        return json.dumps([{k: v for k, v in options.items() if k not in ignored}, data, outdated])

    table = settings.assign(family=list(map(family, settings.setting, settings.outdated)))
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
        if "setting" in row and re.search(r" #\d+$", row["data set"]):
            reading = [option for option in options_of(row["setting"]) if option.startswith("dataset_")]
            notes.add(
                f"{row['data set']} was read with {spelled(row['setting'], reading) or 'the defaults'}."
            )
        if row.get("version"):
            code = f"the code with the fingerprint {row['code']}" if row["code"] else "code of no fingerprint"
            notes.add(f"{row['model']} ({row['version']}) ran {code}.")
    return tuple(sorted(notes))


def _wide(
    name: str, caption: str, rows: pd.DataFrame, column: str, index: list[str], rank: bool = False
) -> Table:
    rows = rows.sort_values([*index, column]).reset_index(drop=True)
    marks = np.where(rows.significant.eq(True), "*", "") if "significant" in rows else ""
    text = _scores(rows, "mse") + marks + " / " + _scores(rows, "mae")
    if rank:
        rows["rank"] = rows.groupby(index)["test/mse"].rank(method="min").astype(int)
        text += " (" + rows["rank"].astype(str) + ")"
    wide = rows.assign(text=text).pivot(index=index, columns=column, values="text").fillna("")
    if rank:
        ranks = rows.groupby(column)["rank"].agg(["size", "mean"])
        wide = wide[ranks.sort_values(["size", "mean"], ascending=[False, True]).index]
        full = rows[rows.groupby(index)["rank"].transform("size") == wide.shape[1]]
        if len(wide) > 1 and not full.empty:  # ranks among fewer rivals would flatter a model
            count = len(full) // wide.shape[1]
            label = ("mean rank", f"{count} full row{'s' * (count > 1)}")
            wide.loc[label, :] = full.groupby(column)["rank"].mean().map("{:.1f}".format)
    options = ["lr", "sample_space", "model/seq_len", "seeds"]
    errors = ["val/mse", "test/mse", "test/mse_std", "test/mae", "test/mae_std"]
    details = [*options, *errors, "rank", "departures", "outdated"]
    details += ["p_value", "p_corrected", "significant", "not_tested"]
    numbers = rows[[*index, column, *(key for key in details if key in rows and key != column)]]
    wide.columns = pd.Index(list(wide.columns))
    return Table(name, caption, wide.reset_index(), numbers, _notes(rows))


def comparison(settings: pd.DataFrame) -> list[Table]:
    """A table per look-back and task, because their errors are not alike."""
    clean = settings[settings.noise == 0]
    tables = []
    for (task, length), rows in clean.groupby(["task", clean.seq_len.astype(str)]):
        name = file_name(f"comparison_L{length}", str(task)).rstrip("_")
        caption = f"Ours, look-back {length}{f', {task}' if task else ''}: test MSE / MAE (rank)."
        cells, test_notes = tested(best_by_validation(rows, ["label"]))
        table = _wide(name, caption, cells, "label", ROW, rank=True)
        tables.append(table._replace(notes=(*_choice_notes(rows), *table.notes, *test_notes)))
    return tables


def _choice_notes(candidates: pd.DataFrame) -> list[str]:
    notes = []
    for label, rows in candidates.groupby("label"):
        cells = [cell for _, cell in rows.groupby(TASK, sort=False) if varied(cell)]
        if cells:
            options = ", ".join(sorted({typed_name(option) for cell in cells for option in varied(cell)}))
            most = max(map(len, cells))
            count = most if len(rows) == most * len(cells) else f"up to {most}"
            notes.append(f"{label} is the best by validation MSE of {count} settings of {options}.")
    return notes


def choices(settings: pd.DataFrame) -> list[Table]:
    """Say which setting each cell of the comparison shows, where it was chosen from several."""
    records = []
    clean = settings[settings.noise == 0].astype({"seq_len": str}).sort_values("val/mse", kind="stable")
    for key, cell in clean.groupby([*ROW, "seq_len", "label"]):
        if options := varied(cell):
            tried = [f"{typed_name(option)}={','.join(_values(cell, option))}" for option in options]
            records.append([*key, spelled(cell.setting.iloc[0], options), len(cell), " ".join(tried)])
    table = pd.DataFrame(records, columns=[*ROW, "look-back", "model", "chosen", "settings", "chosen from"])
    return [Table("choices", "The settings that validation chose above.", table, table)] if records else []


def _values(rows: pd.DataFrame, option: str) -> list[str]:
    """List the values that an option takes, numbers first and in order."""
    values = pd.Series(sorted({typed_value(setting, option) for setting in rows.setting}))
    return list(values.sort_values(key=lambda text: pd.to_numeric(text, errors="coerce"), kind="stable"))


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
    if options := [option for option in varied(settings) if option.startswith("model_")]:
        numbers["options"] = settings.setting.map(lambda setting: spelled(setting, options))
    text = numbers.assign(**{key: numbers[key].map("{:.2f}".format).replace("nan", "") for key in names})
    return Table("auto", "Ours: backtests of model=auto.", text.rename(columns=names), numbers)


def paper_comparison() -> Table:
    names = {"pred_len": "horizon", "mse": "test/mse", "mae": "test/mae"}
    rows = paper_table("comparison").rename(columns=names)
    rows["data set"] = rows.dataset.map(lambda name: BENCHMARKS[name].title)
    caption = (
        "The paper's figures, not measured here, all channels, look-back 96: test MSE / MAE (rank). "
        "Its TEFN figure is the best test score of 21 runs."
    )
    return _wide("comparison_paper", caption, rows, "model", ROW, rank=True)


def matched(name: str, caption: str, settings: pd.DataFrame, option: str) -> list[Table]:
    """Settings that differ in `option` alone. A cell shows its fullest family, then the best validated."""
    rows = families(settings.assign(variant=model_labels(settings, without=option)), [option])
    rows = rows.sort_values(["size", "val/mse"], ascending=[False, True])
    rows["look-back"] = rows.seq_len.astype(str)
    if option == "noise":
        rows["noise"] = rows.noise.map(lambda level: f"noise {level:g}" if level else "clean")
    tables = []
    for model, candidates in rows.groupby("variant"):
        index = list(ROW) if option == "seq_len" else [*ROW, "look-back"]
        index += ["noise"] if option != "noise" and candidates.noise.any() else []
        part = candidates[candidates.family.isin(candidates.drop_duplicates(index).family)]
        title = str(model)
        headers = {}
        if option not in ("noise", "model_sources"):  # the paper's two studies have names of their own
            values = _values(part, option)
            column = [typed_value(setting, option) for setting in part.setting]
            part = part.assign(**{option: pd.Categorical(column, values)})
            part = part.drop_duplicates([*index, option])  # an absent option is spelled like a null one
            title += f" {typed_name(option).removeprefix('model.')}"
            headers = {value: f"{typed_name(option)}={value}" for value in values}
        table = _wide(file_name(name, title), f"Ours, {model}: {caption}", part, option, index)
        notes = (*_held_notes(candidates, option, index), *table.notes)
        tables.append(table._replace(text=table.text.rename(columns=headers), notes=notes))
    return tables


def _held_notes(candidates: pd.DataFrame, option: str, index: list[str]) -> list[str]:
    """Say where the other options were held, if there was a choice. Each cell's chosen family comes first."""
    places: dict[str, list[str]] = {}
    cells = candidates.groupby(index)
    for key, cell in cells:
        if others := [other for other in varied(cell) if other != option]:
            held = f"{spelled(cell.setting.iloc[0], others)}, chosen from {cell.family.nunique()} settings"
            place = ", ".join(f"{name} {value}" for name, value in zip(index, key, strict=True))
            places.setdefault(held, []).append(place.removeprefix("data set "))
    return [
        f"{'All rows' if len(rows) == cells.ngroups else '; '.join(rows)}: at {held} by validation MSE."
        for held, rows in places.items()
    ]


def ablations(settings: pd.DataFrame) -> list[Table]:
    """Make a table for every option in which a model's runs on one task differ."""
    same_targets = [*ROW, "noise"]
    tables = []
    for _, runs in settings.groupby(["model", "version"]):
        tasks = [rows for _, rows in runs.groupby(same_targets)]
        for option in sorted({option for rows in tasks for option in varied(rows)}):
            tables += matched("ablation", "test MSE / MAE.", runs, option)
        if tangled := [rows for rows in tasks if any(families(rows, [o]).empty for o in varied(rows))]:
            tables.append(_joint_ablation(tangled))
    return tables


def _joint_ablation(tasks: list[pd.DataFrame]) -> Table:
    """List a model's settings row by row, for options that changed only together with others."""
    options = sorted({option for rows in tasks for option in varied(rows)})
    rows = pd.concat(tasks).sort_values([*ROW, "noise", "val/mse"])
    index = [*ROW, "noise"] if rows.noise.any() else ROW
    values = {typed_name(o): [typed_value(setting, o) for setting in rows.setting] for o in options}
    shown = rows[[*index, "label"]].rename(columns={"label": "model"}).assign(**values)
    errors = ["seeds", "val/mse", "test/mse", "test/mse_std", "test/mae", "test/mae_std"]
    scores = {"validation MSE": rows["val/mse"].map("{:.3f}".format)}
    scores["test MSE / MAE"] = _scores(rows, "mse") + " / " + _scores(rows, "mae")
    model = f"{rows.model.iloc[0]}, {rows.version.iloc[0]}".removesuffix(", ")
    caption = f"Ours, {model}: settings that differ in several options at once."
    name = file_name("ablation", f"{model} joint")
    return Table(name, caption, shown.assign(**scores), shown.join(rows[errors]), _notes(rows))


def grids(settings: pd.DataFrame) -> pd.DataFrame:
    """For each task and version, the largest family of Adam runs that differ in lr and sample space alone."""
    adam = settings[settings.sample_space.notna() & (settings.solver == "adam")]
    rows = families(adam, ["lr", "sample_space"])
    largest_first = rows.sort_values("size", ascending=False, kind="stable")
    chosen = largest_first.drop_duplicates([*TASK, "version"]).family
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


def latex(table: pd.DataFrame, comments: tuple[str, ...] = ()) -> str:
    """Write a `tabular` that needs no package, followed by `comments` for whoever writes its caption."""
    escapes = {ord(c): "\\" + c for c in "&%$#_{}"} | {ord("±"): r"$\pm$", ord("\\"): r"\textbackslash{}"}
    escapes |= {ord("^"): r"\^{}", ord("~"): r"\~{}", ord("<"): r"\textless{}", ord(">"): r"\textgreater{}"}
    header, *rows = (
        "{}" * str(row[0]).startswith("[") + " & ".join(str(cell).translate(escapes) for cell in row) + r" \\"
        for row in [list(table.columns), *table.to_numpy().tolist()]
    )
    lines = [rf"\begin{{tabular}}{{l{'r' * (table.shape[1] - 1)}}}", r"\hline", header, r"\hline", *rows]
    remarks = [f"% {' '.join(comment.split())}" for comment in comments]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", *remarks, ""])
