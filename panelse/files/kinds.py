"""Tells what kind of file some bytes begin, and says what to do with one that cannot be read."""

import re
import zipfile
from pathlib import Path

from panelse.errors import DataError

ARCHIVES = ("zip", "gzip", "zstd", "lzma", "bz2")

# Kinds that are text throughout, or begin with it.
_TEXT_SIGNATURES = {
    "xpt": rb"HEADER RECORD\*{7}LIB(RARY|V8  ) HEADER",
    "cport": rb"\*\*COMPRESSED\*\* ",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "rds": rb"X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n",
    "rda": rb"RD[XA][23]\r?\n",
    "json lines": rb'\s*\{\s*"[^\n]*\}[ \t\r]*(\n\s*\{|\s*\Z)|\s*\{"[^"\n]+"\s*:[^\n]{3000}',
    "json array": rb'\s*\[\s*\{\s*"',
    "json": rb'\s*\{\s*"[^"\n]*"\s*:|\s*\[\s*\[',
    "html": rb"(?i)\s*(<!--.*?-->\s*)*(<\?xml[^>]*>\s*)?<(!doctype html|html|head|meta|body|table"
    rb"|div|style)\b|MIME-Version:",
    "xml": rb"\s*<\?xml",
    "fence": rb"([^\n]*\n){0,10}?[ \t]*(```|~~~)\w*[ \t\r]*\n",
    "pdf": rb"%PDF-",
    "rtf": rb"\{\\rtf",
    "lfs": rb"version https://git-lfs",
    "pickle": rb"\x80[\x02\x03][c}\](]|\x80[\x04\x05]\x95|c(copy_?reg|pandas[\w.]*)\n|\([dl]p0\n",
}
_SIGNATURES = {
    "parquet": rb"PAR1",
    "arrow": rb"ARROW1",
    "arrow stream": rb"\xff{4}",
    "feather 1": rb"FEA1",
    # Before version 13, Stata files open with a version, a byte order and the bytes 1, 0.
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0.",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "sav": rb"\$FL[23]",
    "excel": rb"\xd0\xcf\x11\xe0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "lzma": rb"\xfd7zXZ",
    "bz2": rb"BZh[1-9]1AY&SY",
    "tar": rb".{257}ustar",
    "7z": rb"7z\xbc\xaf",
    "rar": rb"Rar!\x1a",
    "sqlite": rb"SQLite format 3",
    "duckdb": rb".{8}DUCK",
    "access": rb".{4}Standard (Jet|ACE) DB",
    "hdf5": rb"\x89HDF",
    "matlab": rb"MATLAB \d",
    "numpy": rb"\x93NUMPY",
    "avro": rb"Obj\x01",
    "orc": rb"ORC[\0-\x20]",
    "eviews": rb"New MicroTSP Workfile|EViews File",
    "image": rb"\x89PNG|\xff\xd8\xff|GIF8",
}
_ZIPPED = {"xl/workbook.": "excel", "word/document.": "word", "META-INF/manifest.xml": "ods"}

_EXPORT = "Export the table as CSV or Parquet."
_UNPACK = "Unpack it first."
_REFUSED = {
    "feather 1": ("in Feather's retired version 1", "Save it as Parquet."),
    "cport": ("a SAS CPORT file", "Import it with PROC CIMPORT, and name the .sas7bdat."),
    "json": ("JSON that is not a list of rows", "Save it as JSON lines, CSV or Parquet."),
    "html": ("an HTML page", "If it shows a table, open it in a spreadsheet and save it as .xlsx."),
    "xml": ("XML", "If it is a workbook, open it in a spreadsheet and save it as .xlsx."),
    "fence": ("Markdown, with a code fence", "Remove the fence and any text around it."),
    "pdf": ("a PDF document", _EXPORT),
    "rtf": ("an RTF document", _EXPORT),
    "word": ("a Word document", _EXPORT),
    "ods": ("an OpenDocument file", "Save it as .xlsx or CSV."),
    "lfs": ("a Git LFS pointer, and not the data", "Fetch the file with: git lfs pull"),
    "pickle": ("a Python pickle, which could run code", "Save it with pandas' to_parquet."),
    "tar": ("a tar archive", _UNPACK),
    "7z": ("a 7-Zip archive", _UNPACK),
    "rar": ("a RAR archive", _UNPACK),
    "sqlite": ("an SQLite database", _EXPORT),
    "duckdb": ("a DuckDB database", _EXPORT),
    "access": ("an Access database", _EXPORT),
    "hdf5": ("an HDF5 file", _EXPORT),
    "matlab": ("a MATLAB file", _EXPORT),
    "numpy": ("a NumPy array", _EXPORT),
    "avro": ("an Avro file", _EXPORT),
    "orc": ("an ORC file", _EXPORT),
    "eviews": ("an EViews workfile", _EXPORT),
    "image": ("an image", "Name the file that holds the data."),
}


def kind_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4_096)
    text = start.removeprefix(b"\xef\xbb\xbf")
    if text.startswith((b"\xff\xfe", b"\xfe\xff")):
        text = text.decode("utf-16", "ignore").encode("ascii", "replace")
    # A header may begin with PAR1 or ARROW1. Binary formats soon have control characters.
    is_text = re.search(rb"[\r\n]", start) and not re.search(rb"[\0-\x08\x0e-\x19\x1b-\x1f]", start)
    signatures = _TEXT_SIGNATURES if is_text else _SIGNATURES | _TEXT_SIGNATURES
    kind = next((it for it, mark in signatures.items() if re.match(mark, text, re.DOTALL)), "text")
    if kind == "zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        return next(
            (it for part, it in _ZIPPED.items() if any(n.startswith(part) for n in names)), kind
        )
    return kind


def refuse_other_kinds(kind: str, label: str) -> None:
    if kind in _REFUSED:
        what, advice = _REFUSED[kind]
        raise DataError(f"{label} is {what}, which panelse does not read. {advice}")
