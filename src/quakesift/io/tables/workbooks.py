"""Read the visible sheets of a spreadsheet workbook as rows of text.

The format is detected from the file's content, not from its name. openpyxl reads xlsx.
python-calamine, which comes with the `formats` extra, reads xls, xlsb and ods. Every cell becomes
text, so that workbooks and CSV files can be interpreted by the same code.
"""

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

_MAX_COLUMNS = 256
# The first bytes of a compound file, which is Microsoft Office's older container. It holds an xls
# workbook, or an xlsx workbook that has a password.
_COMPOUND_FILE_SIGNATURE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
# The other formats are zip archives. Each is recognised by one of its members.
_FORMAT_BY_ZIP_MEMBER = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_PASSWORD_MESSAGE = "It is locked with a password. Remove the password in a spreadsheet program."
# openpyxl passes on whatever the zip reader, the XML parser or the conversion of a cell raises.
_XLSX_DAMAGE_ERRORS = (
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
    """Read the visible sheets of a workbook.

    Args:
        path: The file.
        raw: Its content.

    Returns:
        The non-empty rows of each sheet by the sheet's title, or None if the file is no workbook.

    Raises:
        DataError: The workbook is damaged, has a password, or needs the `formats` extra. Or the
            file is a zip archive of something else.
    """
    workbook_format = _detect_format(path, raw)
    if workbook_format is None:
        return None
    if workbook_format == "xlsx":
        return _read_with_openpyxl(raw)
    return _read_with_calamine(raw, workbook_format)


def _detect_format(path: Path, raw: bytes) -> str | None:
    """Return "xlsx", "xls", "xlsb", "ods" or None."""
    if raw.startswith(_COMPOUND_FILE_SIGNATURE):
        if "EncryptedPackage".encode("utf-16-le") in raw:
            raise DataError(_PASSWORD_MESSAGE)
        return "xls"
    if not compressed.is_zip(raw):
        return None
    try:
        members = compressed.list_zip_members(path, limits.MAX_TABLE_BYTES)
    except (zipfile.BadZipFile, NotImplementedError) as error:
        raise _make_damage_error("workbook or zip archive", error) from error
    for member, workbook_format in _FORMAT_BY_ZIP_MEMBER.items():
        if member in members:
            return workbook_format
    raise DataError("It is a zip archive that is no workbook. Unpack it, and give the table.")


def _read_with_openpyxl(raw: bytes) -> dict[str, Rows]:
    from openpyxl import load_workbook

    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Some programs declare a wrong size.
                    values = sheet.iter_rows(values_only=True, max_col=_MAX_COLUMNS)
                    sheets[sheet.title] = _convert_to_rows(values)
    except _XLSX_DAMAGE_ERRORS as error:
        raise _make_damage_error("xlsx workbook", error) from error
    return sheets


def _read_with_calamine(raw: bytes, workbook_format: str) -> dict[str, Rows]:
    try:
        import python_calamine as calamine
    except ModuleNotFoundError:
        raise DataError(
            f"It is an {workbook_format} workbook, which needs the `formats` extra: "
            "pip install 'quakesift[formats]'. Or save it as CSV."
        ) from None

    sheets = {}
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        for sheet in book.sheets_metadata:
            is_visible = sheet.visible == calamine.SheetVisibleEnum.Visible
            if is_visible and sheet.typ == calamine.SheetTypeEnum.WorkSheet:
                # Empty rows at the top are kept, so that line numbers match the spreadsheet's.
                values = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                sheets[sheet.name] = _convert_to_rows(values)
    except calamine.PasswordError:
        raise DataError(_PASSWORD_MESSAGE) from None
    except BaseException as error:
        # A failure in calamine's Rust code raises a PanicException, which cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if is_panic or isinstance(error, calamine.CalamineError | OSError):
            raise _make_damage_error(f"{workbook_format} workbook", error) from None
        raise
    return sheets


def _make_damage_error(file_kind: str, error: BaseException) -> DataError:
    return DataError(f"It is a damaged {file_kind} ({str(error)[:200]}). Get a whole copy of it.")


def _convert_to_rows(values: Iterable[Sequence[Any]]) -> Rows:
    """Convert a sheet's values to rows of text. Drop empty rows, and pad the rest to one width."""
    rows = []
    for line, row in enumerate(values, 1):
        cells = [_format_cell(value) for value in row[:_MAX_COLUMNS]]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, cells))
    width = max((len(cells) for _, cells in rows), default=0)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _format_cell(value: Any) -> str:
    """Write a cell's value as text: dates and times in ISO 8601, and 7.0 as "7"."""
    is_midnight = isinstance(value, datetime) and value.time() == time()
    if is_midnight:  # This is how a spreadsheet stores a date alone.
        return value.date().isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else unescape_cell(str(value).strip())
