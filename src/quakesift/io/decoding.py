"""From bytes to text: the one place that deals with encodings."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Callable

from quakesift.core.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_CODES = bytes([*range(9), *range(14, 26), *range(28, 32)])
_CONTROLS = re.compile(b"[" + _CONTROL_CODES + b"]")
_FOREIGN_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f][^\x00-\x40\x5b-\x60\x7b-\x7f]*")
# Chinese and Korean code pages use the same bytes; a word of the trade tells them apart.
_FAMILIAR = {
    "gb18030": re.compile(
        "爆破|放炮|矿震|岩爆|微震|地震|噪声|噪音|事件|文件|标签|类型|类别|时间|日期|采样|通道"
    ),
    "cp949": re.compile("발파|지진|잡음|진동|파일|시간|날짜|분류"),
}
_EVIDENCE_BYTES = 2**16


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or the zero bytes of unmarked UTF-16."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for name, high, low in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        if high.count(0) > 0.5 * len(high) and _is_latin_where_narrow(high, low):
            return name
    return None


def _is_latin_where_narrow(high: bytes, low: bytes) -> bool:
    """Small 16-bit samples have zero bytes too, but the bytes beside those are not letters."""
    pairs = zip(low, high, strict=False)
    return not any(code in _CONTROL_CODES for code, wide in pairs if not wide)


def is_text(head: bytes) -> bool:
    """Whether a file that starts with these bytes is text."""
    if encoding := marked_encoding(head):
        head = head.decode(encoding, "ignore").encode("utf-8", "ignore")
    return not _CONTROLS.search(head.rstrip(b"\0") or head)


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Return the text, with "\\n" line ends, and a caution if its code page had to be inferred.

    `encoding` serves only for text that is not Unicode.
    """
    name, is_inferred = encoding_of(raw, encoding)
    text = tidy(_strictly(raw, name))
    if not is_inferred:
        return text, ""
    example = next(_FOREIGN_WORD.finditer(text))[0][:30]
    return text, (
        f"The text is not UTF-8 and was read as {name}, which gives '{example}'. "
        "If that looks wrong, name the code page with --encoding."
    )


def encoding_of(raw: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Return the encoding that `decode` uses, and whether it had to be inferred."""
    if marked := marked_encoding(raw[:4096]):
        return marked, False
    try:
        if not raw.isascii():  # A long export is then not decoded twice.
            raw.decode("utf-8")
        return "utf-8", False
    except UnicodeDecodeError as error:
        first = raw.rfind(b"\n", 0, error.start) + 1
    if encoding:
        return encoding, False
    fitting = _code_pages(raw[first : first + _EVIDENCE_BYTES])
    if len(fitting) != 1:
        line = raw.count(b"\n", 0, first) + 1
        raise DataError(
            f"Line {line} is not UTF-8, and its code page is unclear. Name it with --encoding "
            "(gbk, cp949, cp932, cp1250, cp1251, cp1252, ...), or save the file as UTF-8."
        )
    return fitting[0], True


def _strictly(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeError:
        raise DataError(
            f"The text is not valid {encoding}. Save it as UTF-8, or name another --encoding."
        ) from None


def tidy(text: str) -> str:
    """Give text plain line ends and blanks, and no invisible marks."""
    text = text.rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    invisible = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
    spaces = dict.fromkeys(map(ord, "\u00a0\u202f\u3000"), " ")
    return unicodedata.normalize("NFC", text.translate(invisible | spaces))


def _code_pages(sample: bytes) -> list[str]:
    """The code pages under which `sample` reads as words of their own script."""
    readings = {}
    for name in _SCRIPTS:
        try:
            readings[name] = codecs.getincrementaldecoder(name)().decode(sample)
        except UnicodeDecodeError:
            continue
    familiar = [name for name, words in _FAMILIAR.items() if words.search(readings.get(name, ""))]
    return familiar or [
        name for name, text in readings.items() if _SCRIPTS[name](_FOREIGN_WORD.findall(text))
    ]


def _everyday(codec: str, last: bytes, symbol_rows: bytes) -> Callable[[list[str]], bool]:
    """A test that text keeps to a two-byte code page's everyday letters and punctuation."""

    def test(words: list[str]) -> bool:
        codes = [c.encode(codec, "replace") for c in "".join(words) if not c.isascii()]
        letters = [code for code in codes if code[0] not in symbol_rows]
        return sum(b"\xb0\xa1" <= code <= last for code in letters) > 0.85 * len(letters)

    return test


def _is_western(words: list[str]) -> bool:
    """Accents are scattered among plain letters, and symbols do not sit inside words."""
    odd = re.compile(
        r"[^\x00-\x7f]{3}|^[À-ÿ]{2}$|[A-Za-z][^A-Za-zÀ-ÿœ’–—°²µ][A-Za-z]|[a-z][À-Þ]|[¹¼½¾¿]"
    )
    return not any(odd.search(word) for word in words)


def _is_cyrillic(words: list[str]) -> bool:
    whole = all(re.fullmatch(r"[«“]?([А-ЯЁІЇЄ]?[а-яёіїє]*|[А-Я]+|[№–—°])[»”]?", w) for w in words)
    return whole and any(len(word) > 2 for word in words)


_SCRIPTS: dict[str, Callable[[list[str]], bool]] = {
    "gb18030": _everyday("gb2312", b"\xd7\xf9", b"\xa1\xa2\xa3\xa8"),
    "cp949": _everyday("euc-kr", b"\xc8\xfe", b"\xa1\xa2\xa3"),
    "cp1252": _is_western,
    "cp1251": _is_cyrillic,
}
