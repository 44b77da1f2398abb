"""The report: one HTML file that needs nothing else, and its tables and figures as files."""

import base64
import re
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from tefn.analysis.report.studies import Plot, studies
from tefn.analysis.report.tables import Table, latex, paper_comparison
from tefn.analysis.style import render
from tefn.files import spreadsheet_safe, write_atomically

MEDIA = {"csv": "text/csv", "tex": "application/x-tex", "png": "image/png", "pdf": "application/pdf"}


def template(name: str) -> jinja2.Template:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.get_template(name)


def write_report(runs: pd.DataFrame, output: Path, runs_dir: str) -> Path:
    """Write `output`, and return the folder beside it that holds the separate files."""
    folder = output.with_name(f"{output.stem}_files")
    taken: list[str] = []
    if output.is_file():  # what the report being replaced had exported, and nothing else
        for name in re.findall(r'<a download="([\w.]+)"', output.read_text("utf-8", "replace")):
            (folder / name).unlink(missing_ok=True)

    def export(name: str, contents: dict[str, bytes]) -> dict[str, Any]:
        taken.append(name)
        name += f"_{taken.count(name)}" if taken.count(name) > 1 else ""
        links = {}
        for kind, content in contents.items():
            write_atomically(folder / f"{name}.{kind}", content)
            links[kind] = f"data:{MEDIA[kind]};base64,{base64.b64encode(content).decode()}"
        return {"name": name, "links": links}

    def table(item: Table) -> dict[str, Any]:
        csv = spreadsheet_safe(item.numbers).to_csv(index=False, float_format="%.6g")
        shown = {"caption": item.caption, "header": list(item.text), "rows": item.text.to_numpy().tolist()}
        shown["notes"] = item.notes
        tex = latex(item.text, (item.caption, *item.notes))
        return shown | export(item.name, {"csv": csv.encode(), "tex": tex.encode()})

    def plot(item: Plot) -> dict[str, Any]:
        png = render(item.figure)
        item.figure.set_layout_engine("none")  # laid out once is enough
        return export(item.name, {"png": png, "pdf": render(item.figure, "pdf")})

    sections = [
        study._asdict() | {"tables": [*map(table, study.tables)], "plots": [*map(plot, study.plots)]}
        for study in studies(runs)
    ]
    page = template("report.html").render(
        jobs=len(runs), runs_dir=runs_dir, sections=sections, paper=table(paper_comparison())
    )
    write_atomically(output, page)
    return folder
