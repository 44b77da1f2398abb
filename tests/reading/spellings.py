"""The ways in which people save one and the same table. Each takes a clean frame and gives a file."""

import bz2
import contextlib
import gzip
import io
import json
import sqlite3
import zipfile

import numpy as np
import openpyxl
import pandas as pd


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def dated(frame, form):
    return frame.assign(date=frame.date.dt.strftime(form))


def grouped(frame, swap=False):
    marks = str.maketrans(",.", ".,") if swap else {}
    return frame.assign(**{c: frame[c].map(lambda v: f"{v:,}".translate(marks)) for c in frame.columns[1:]})


def binary(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(frame):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr("table.csv", csv(frame))

    return binary(write)


def with_empty_rows(frame):
    lines = csv(frame).splitlines()
    return "\n".join(["", *lines[:3], "", "," * (frame.shape[1] - 1), *lines[3:], "", ""])


def xls(frame):
    import xlwt

    book, stamp = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    book.add_sheet("Notes")
    sheet = book.add_sheet("Data")
    for row, cells in enumerate([frame.columns, *frame.astype(object).to_numpy()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[stamp] * isinstance(cell, pd.Timestamp))
    return binary(book.save)


def in_parts(frame, **forms):
    parts = {name: frame.date.dt.strftime(form).astype(int) for name, form in forms.items()}
    return pd.DataFrame(parts).join(frame.drop(columns="date"))


SPELLINGS = {
    "clean": csv,
    "bom and crlf": lambda f: csv(f, lineterminator="\r\n").encode("utf-8-sig"),
    "utf-16 tsv": lambda f: csv(f, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda f: csv(f).encode("utf-16-le"),
    "legacy code page": lambda f: ("Température réelle\n" + csv(f)).encode("cp1252"),
    "decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "thousands": lambda f: csv(grouped(f)),
    "european thousands": lambda f: csv(grouped(f, swap=True), sep=";"),
    "title and footer": lambda f: (
        "Sales report, final\nExported,2024-05-01\n\n" + csv(f) + "Source: our shop\n"
    ),
    "empty rows": with_empty_rows,
    "index column": lambda f: f.to_csv(),
    "newest first": lambda f: csv(f[::-1]),
    "shuffled": lambda f: csv(f.iloc[np.random.default_rng(0).permutation(len(f))]),
    "time last, renamed": lambda f: csv(f[[*f.columns[1:], "date"]].rename(columns={"date": "Zeitpunkt"})),
    "day first": lambda f: csv(dated(f, "%d.%m.%Y %H:%M:%S")),
    "month first": lambda f: csv(dated(f, "%m/%d/%Y %I:%M:%S %p")),
    "month names": lambda f: csv(dated(f, "%b %d, %Y %H:%M:%S")),
    "date and clock": lambda f: csv(dated(f, "%Y-%m-%d").assign(clock=f.date.dt.strftime("%H:%M:%S"))),
    "unix seconds": lambda f: csv(f.assign(date=f.date.dt.as_unit("s").astype("int64"))),
    "dotted clock": lambda f: csv(dated(f, "%d.%m.%Y %H.%M")),
    "day of year": lambda f: csv(in_parts(f, YEAR="%Y", DOY="%j", HR="%H")),
    "space-aligned": lambda f: dated(f, "%Y-%m-%d %H:%M").to_string(index=False, float_format=str),
    "closing delimiters": lambda f: csv(f, sep=";").replace("\n", ";;,,\n", 1) + ";;;;,,\n" * 10,
    "gzip": lambda f: gzip.compress(csv(f).encode(), 1),
    "bzip2": lambda f: bz2.compress(csv(f).encode(), 1),
    "zip": zipped,
    "xlsx": lambda f: binary(lambda b: f.to_excel(b, index=False, startrow=2, startcol=1)),
    "parquet": lambda f: binary(lambda b: f.set_index("date").to_parquet(b)),
}


def save(name, frame, path):
    content = SPELLINGS[name](frame)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def table(rows, freq="D", start="2021-03-01", seed=0):
    values = np.random.default_rng(seed).normal(0, 3000, (rows, 2)).round(2)
    dates = pd.date_range(start, periods=rows, freq=freq)
    return pd.DataFrame({"date": dates, "sales": values[:, 0], "stock": values[:, 1]})


def workbook(sheets):
    """Write sheets, each a frame or a list of rows."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in [list(rows), *rows.to_numpy(object).tolist()] if isinstance(rows, pd.DataFrame) else rows:
            sheet.append([None if pd.isna(cell) else cell for cell in row])
    return binary(book.save)


def repacked(content, part, old, new):
    """Change some text in one part of a workbook."""

    def write(buffer):
        with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(buffer, "w") as archive:
            assert old in source.read(part)
            for name in source.namelist():
                archive.writestr(name, source.read(name).replace(old, new if name == part else old))

    return binary(write)


def database(tables, script=""):
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        for name, frame in tables.items():
            frame.to_sql(name, connection, index=False)
        connection.executescript(script)
        return connection.serialize()


def records(frame):
    return json.loads(frame.to_json(orient="records", date_format="iso"))
