"""The visible sheets of a workbook as rows of text: xlsx, and with an extra xls, xlsb and ods."""

import io
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from quakesift.core.errors import DataError
from quakesift.core.files import unescape_cell
from quakesift.io import compressed, limits
from quakesift.io.tokenizer import Rows

_MOST_COLUMNS = 256
# Office's older container. It holds an xls workbook, or an xlsx one that has a password.
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_TELLING_MEMBERS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_LOCKED = "It is locked with a password. Remove the password in a spreadsheet program."
# openpyxl passes on whatever the zip, the XML parser or a cell's conversion raises.
_XLSX_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    SyntaxError,
    LookupError,
    TypeError,
    ValueError,
)


def read_sheets(path: Path, raw: bytes) -> dict[str, Rows] | None:
    """Give the rows of each visible sheet by its title, or None if this is no workbook."""
    kind = _kind(path, raw)
    if kind is None:
        return None
    return _with_openpyxl(raw) if kind == "xlsx" else _with_calamine(raw, kind)


def _kind(path: Path, raw: bytes) -> str | None:
    if raw.startswith(_COMPOUND_FILE):
        if "EncryptedPackage".encode("utf-16-le") in raw:
            raise DataError(_LOCKED)
        return "xls"
    if not compressed.is_zip(raw):
        return None
    try:
        members = compressed.zip_names(path, limits.TABLE_BYTES)
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise _damaged("workbook or zip archive", error) from error
    for member, kind in _TELLING_MEMBERS.items():
        if member in members:
            return kind
    raise DataError("It is a zip archive that is no workbook. Unpack it, and give the table.")


def _with_openpyxl(raw: bytes) -> dict[str, Rows]:
    from openpyxl import load_workbook

    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Some writers declare a wrong size.
                    values = sheet.iter_rows(values_only=True, max_col=_MOST_COLUMNS)
                    sheets[sheet.title] = _as_rows(values)
    except _XLSX_DAMAGE as error:
        raise _damaged("xlsx workbook", error) from error
    return sheets


def _with_calamine(raw: bytes, kind: str) -> dict[str, Rows]:
    try:
        import python_calamine as calamine
    except ModuleNotFoundError:
        raise DataError(
            f"It is an {kind} workbook, which needs the `formats` extra: "
            "pip install 'quakesift[formats]'. Or save it as CSV."
        ) from None

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        return {
            sheet.name: _as_rows(book.get_sheet_by_name(sheet.name).to_python(False))
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
            and sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }
    except calamine.PasswordError:
        raise DataError(_LOCKED) from None
    except BaseException as error:
        # A fault in its Rust code comes as a PanicException, which cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if is_panic or isinstance(error, calamine.CalamineError | OSError):
            raise _damaged(f"{kind} workbook", error) from None
        raise


def _damaged(what: str, error: BaseException) -> DataError:
    return DataError(f"It is a damaged {what} ({str(error)[:200]}). Get a whole copy of it.")


def _as_rows(values: Iterable[Sequence[Any]]) -> Rows:
    """Turn a sheet's values into rows of text, all as wide as the widest."""
    rows = []
    for line, row in enumerate(values, 1):
        cells = [_cell_text(value) for value in row[:_MOST_COLUMNS]]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, cells))
    width = max((len(cells) for _, cells in rows), default=0)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else unescape_cell(str(value).strip())
