"""Writing a forecast table in the format that its file name asks for."""

import io
from pathlib import Path

import pandas as pd

from tefn.files import check_output, spreadsheet_safe, write_atomically

ENDINGS = (".csv", ".tsv", ".xlsx", ".parquet")


def output_paths(output: str, inputs: list[str], ending: str = ".png") -> tuple[Path, Path]:
    """Give the paths of the table and of the file beside it. Neither may replace something needed."""
    table = check_output(output, inputs, ENDINGS)
    beside = table.with_suffix(ending)
    if (table.parent / "metrics.json").exists() and beside.name == "forecast.png":
        beside = table.with_name("forecast-future.png")  # the run's own figure has that name
    return table, check_output(beside, inputs)


def totals_path(output: Path, inputs: list[str]) -> Path:
    """Give the path of the totals, which go beside the forecast."""
    return check_output(output.with_stem(f"{output.stem}-totals"), inputs)


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write the table as CSV, TSV, a workbook or Parquet, so that no text in it runs as a formula."""
    ending = path.suffix.lower()
    buffer = io.BytesIO()
    if ending == ".parquet":
        table.to_parquet(buffer, index=False)
    elif ending == ".xlsx":
        zoned = table.select_dtypes("datetimetz").columns  # a workbook's dates have no time zone
        with pd.ExcelWriter(buffer, engine="openpyxl") as writer:
            table.astype(dict.fromkeys(zoned, "str")).to_excel(writer, sheet_name="forecast", index=False)
            for row in writer.sheets["forecast"].iter_rows():
                for cell in row:
                    if cell.data_type == "f":
                        cell.data_type = "s"  # a name such as =SUM(A1) stays text
            writer.sheets["forecast"].column_dimensions["A"].width = 22
    else:
        spreadsheet_safe(table).to_csv(buffer, sep="\t" if ending == ".tsv" else ",", index=False)
    write_atomically(path, buffer.getvalue())
