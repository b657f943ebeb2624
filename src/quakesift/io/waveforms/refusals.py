"""What to say of a file that holds no waveforms that can be read."""

import lzma
import re
import struct
import tarfile
import zipfile
import zlib
from pathlib import PurePath

from quakesift.core.errors import DataError
from quakesift.io.waveforms.channels import NotWaveformError

# What unpacking, or an absurd value in a header, may raise. A missing module or attribute is a
# fault of the installation, and must not pass for one of the file.
SIGNS_OF_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    LookupError,
    ArithmeticError,
    RuntimeError,
    struct.error,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)
_NOT_WAVEFORMS = {
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"GIF8": "an image",
    b"II*\x00": "an image",
    b"%PDF": "a document",
    b"\xd0\xcf\x11\xe0": "an Office or system file",
    b"SQLite format": "a database",
    b"TDSh": "the index of a TDMS file",
}
_NOT_READ = {
    b"PAR1": "a Parquet table. Save it as CSV or NPZ",
    b"ARROW1": "an Arrow table. Save it as CSV or NPZ",
    b"CDF\x01": "classic netCDF. Save it as netCDF-4 or NPZ",
    b"CDF\x02": "classic netCDF. Save it as netCDF-4 or NPZ",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it first",
}
# A name never picks a reader. It only says whether an unreadable file is a loss.
_DATA_SUFFIX = re.compile(
    r"\.(m|ms|msd|ms[23]|(mini|m)?seed3?|sac|se?g[y2]|su|wav|np[yz]|mat|gse|gcf|dat|tdms)"
)
_NOTE_SUFFIX = re.compile(
    r"\.(txt|md|log|ini|cfg|json|xml|ya?ml|html|bmp|png|jpe?g|pdf|docx?|db|lnk|qbn|w|tmp|lock)"
)
_NAMED_AS = {
    "miniSEED": re.compile(r"\.(ms|msd|ms[23]|(mini|m)?seed3?)"),
    "SAC": re.compile(r"\.sac"),
    "SEG-Y": re.compile(r"\.se?gy"),
    "text": re.compile(r"\.(txt|csv|tsv|asc)"),
}


def suffix_of(name: str) -> str:
    """The extension of a file's name, in lower case and without ".gz"."""
    return PurePath(name.lower().removesuffix(".gz")).suffix


def is_named_as_data(name: str) -> bool:
    """Whether a file of this name is expected to hold waveforms."""
    return bool(_DATA_SUFFIX.fullmatch(suffix_of(name)))


def refuse_other_kinds(head: bytes, name: str) -> None:
    """Refuse a file that is empty, or whose first bytes show a kind that is not read."""
    if not head:
        raise _error_for(name)("It is empty.")
    for signature, kind in _NOT_WAVEFORMS.items():
        if head.startswith(signature):
            raise NotWaveformError(f"It is {kind}, not a waveform.")
    for signature, advice in _NOT_READ.items():
        if head.startswith(signature):
            raise DataError(f"It is {advice}.")


def unknown_format(head: bytes, name: str) -> DataError:
    """The error for a file that no reader knows. It never advises the format that was given."""
    if head[0] == 0x80 and head[1:2] in b"\x02\x03\x04\x05":
        return DataError("It is a pickle, which could run code. Save it as miniSEED or NPZ.")
    given = [kind for kind, suffix in _NAMED_AS.items() if suffix.fullmatch(suffix_of(name))]
    *others, last = (kind for kind in _NAMED_AS if kind not in given)
    advice = f"{', '.join(others)} or {last}"
    if given:
        return _error_for(name)(
            f"It is named as {given[0]}, but its content is damaged or of another kind. Copy it "
            f"again, or convert it to {advice}."
        )
    return _error_for(name)(f"It is in no known waveform format. Export it as {advice}.")


def _error_for(name: str) -> type[DataError]:
    return NotWaveformError if _NOTE_SUFFIX.fullmatch(suffix_of(name)) else DataError
