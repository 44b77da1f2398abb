"""The efficiency table: what each model costs, beside its error."""

from typing import NamedTuple

import pandas as pd

from tefn.analysis.report.tables import Table, file_name
from tefn.analysis.runs import TASK, best_by_validation


class Column(NamedTuple):
    heading: str
    form: str
    unit: float = 1


COLUMNS = {
    "model/parameters": Column("parameters", "{:,.0f}"),
    "model/multiply_adds": Column("multiply-adds (M)", "{:,.3f}", 1e6),
    "memory/step_bytes": Column("peak memory (MB)", "{:,.2f}", 1e6),
    "time/bare_step_ms": Column("training step (ms)", "{:,.2f}"),
    "time/inference_ms": Column("inference (ms)", "{:,.2f}"),
    "test/mse": Column("test MSE", "{:.3f}"),
}
MISSING = "--"
METHOD_NOTES = (
    "Multiply-adds are for one window, in matrix products and convolutions, attention included. "
    "FFTs, pooling, normalisation, softmax and elementwise operations are not counted, "
    "and a complex product counts as one.",
    "Memory and times are for a batch of 32 windows in float32. Peak memory is that of a training step's "
    "tensors: weights, gradients, Adam's state, the batch and activations, without kernels' scratch space. "
    "Linear TEFN's step uses hand-written gradients.",
)
UNMEASURED_NOTE = (
    f"{MISSING} was not measured. experiment=efficiency or measure_cost=true measures it, "
    "but a model that Adam does not train has no step."
)
TRAINING_NOTE = (
    "* was timed by the run itself, whose batch size and overhead may differ from the other rows'."
)


def efficiency_rows(settings: pd.DataFrame) -> pd.DataFrame:
    """Choose a row per task, model and device: the best validated, among the measured if there are any."""
    absent = [key for key in COLUMNS if key not in settings]
    rows = settings[settings.noise == 0].reindex(columns=[*settings, *absent])
    rows = rows[rows["model/parameters"].notna()]
    measured = rows["time/inference_ms"].notna()
    cell = [rows[key].astype(str) for key in (*TASK, "label", "device")]
    rows = rows[measured | ~measured.groupby(cell).transform("any")]
    return best_by_validation(rows, ["label", "device"])


def efficiency_table(rows: pd.DataFrame, title: str) -> Table:
    """Lay out the `efficiency_rows` of one task and device, with the smallest model first."""
    rows = rows.sort_values(["model/parameters", "label"])
    text = pd.DataFrame({"model": rows.label})
    for key, column in COLUMNS.items():
        cells = (rows[key] / column.unit).map(column.form.format)
        text[column.heading] = cells.where(rows[key].notna(), MISSING)

    from_training = rows["time/bare_step_ms"].isna() & rows["time/step_ms"].notna()
    step = COLUMNS["time/bare_step_ms"]
    text.loc[from_training, step.heading] = rows["time/step_ms"].map(f"{step.form}*".format)
    if rows["test/mse"].isna().all():
        text = text.drop(columns=COLUMNS["test/mse"].heading)

    notes = list(METHOD_NOTES)
    if (text == MISSING).any(axis=None):
        notes.append(UNMEASURED_NOTE)
    if from_training.any():
        notes.append(TRAINING_NOTE)
    numbers = rows[["label", *COLUMNS, "time/step_ms"]].rename(columns={"label": "model"})
    counts = ["model/parameters", "model/multiply_adds", "memory/step_bytes"]
    numbers[counts] = numbers[counts].round().astype("Int64")  # exported with every digit
    return Table(file_name("cost", title), f"Ours, {title}: cost.", text, numbers, tuple(notes))
