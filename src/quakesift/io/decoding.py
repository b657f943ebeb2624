"""Decode the bytes of a text file. No other module deals with encodings.

The encoding is the first of these that applies:

1. The Unicode encoding that a byte-order mark (BOM) states, or UTF-16 if the zero bytes show it.
2. UTF-8, if the bytes are valid UTF-8.
3. The encoding that the user gave with `--encoding`.
4. A code page, if exactly one gives plausible words. A code page is an encoding from before
   Unicode. Those tried are gb18030 (Chinese), cp949 (Korean), cp1252 (Western European) and
   cp1251 (Cyrillic).
"""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Callable
from functools import partial

from quakesift.core.errors import DataError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# ASCII control codes that text does not contain: all but white space, Ctrl-Z and Escape.
_CONTROL_CODES = bytes([*range(9), *range(14, 26), *range(28, 32)])
_CONTROL_CODE = re.compile(b"[" + _CONTROL_CODES + b"]")
# A run of ASCII letters and non-ASCII characters with at least one of the latter, such as "Längs".
_NON_ASCII_WORD = re.compile(r"[A-Za-z]*[^\x00-\x7f][^\x00-\x40\x5b-\x60\x7b-\x7f]*")
# The Chinese and Korean code pages use the same bytes. Common words of mine seismology ("blast",
# "earthquake", "noise", "file", "time", ...) distinguish them.
_DOMAIN_WORDS = {
    "gb18030": re.compile(
        "爆破|放炮|矿震|岩爆|微震|地震|噪声|噪音|事件|文件|标签|类型|类别|时间|日期|采样|通道"
    ),
    "cp949": re.compile("발파|지진|잡음|진동|파일|시간|날짜|분류"),
}
# What Western European words do not contain. Text in another code page does, if read as cp1252.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}"  # three non-ASCII characters in a row
    r"|^[À-ÿ]{2}$"  # a word of just two accented letters
    r"|[A-Za-z][^A-Za-zÀ-ÿœ’–—°²µ][A-Za-z]"  # a symbol between two letters
    r"|[a-z][À-Þ]"  # an accented capital after a small letter
    r"|[¹¼½¾¿]"  # a rare symbol
)
# A Cyrillic word in ordinary capitalisation or a common symbol, perhaps quoted: «Взрыв», ШУМ, №.
_CYRILLIC_WORD = re.compile(r"[«“]?([А-ЯЁІЇЄ]?[а-яёіїє]*|[А-Я]+|[№–—°])[»”]?")

_HEAD_BYTES = 4096
# How much of a file is used to infer its code page.
_INFERENCE_BYTES = 2**16
_MIN_COMMON_CHARACTER_SHARE = 0.85


def is_text(head: bytes) -> bool:
    """Return whether a file that starts with `head` is text and not binary data."""
    if encoding := detect_unicode_encoding(head):
        head = head.decode(encoding, "ignore").encode("utf-8", "ignore")
    # Text may be padded with zero bytes, but zero bytes alone are not text.
    unpadded = head.rstrip(b"\0") or head
    return not _CONTROL_CODE.search(unpadded)


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Decode the content of a text file.

    Args:
        raw: The content.
        encoding: The user's `--encoding`. It is used only if the content is not Unicode.

    Returns:
        The text, with normalised line ends and spaces, and a warning for the user. The warning is
        "" unless the code page had to be inferred.

    Raises:
        DataError: If the encoding cannot be determined, or the content is not valid in it.
    """
    encoding, is_inferred = detect_encoding(raw, encoding)
    text = normalise_text(_decode_strictly(raw, encoding))
    if not is_inferred:
        return text, ""
    example = next(_NON_ASCII_WORD.finditer(text))[0][:30]
    warning = (
        f"The text is not UTF-8 and was read as {encoding}, which gives '{example}'. "
        "If that looks wrong, name the code page with --encoding."
    )
    return text, warning


def detect_encoding(raw: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """Determine the encoding that `decode` uses for the same arguments.

    Returns:
        The name of the encoding, and whether it is a code page that had to be inferred.

    Raises:
        DataError: If a code page must be inferred, and none or several are plausible.
    """
    if unicode_encoding := detect_unicode_encoding(raw[:_HEAD_BYTES]):
        return unicode_encoding, False
    try:
        if not raw.isascii():  # This saves decoding a long ASCII export twice.
            raw.decode("utf-8")
        return "utf-8", False
    except UnicodeDecodeError as error:
        bad_line_start = raw.rfind(b"\n", 0, error.start) + 1
    if encoding:
        return encoding, False
    code_pages = _find_plausible_code_pages(raw[bad_line_start : bad_line_start + _INFERENCE_BYTES])
    if len(code_pages) != 1:
        line_number = raw.count(b"\n", 0, bad_line_start) + 1
        raise DataError(
            f"Line {line_number} is not UTF-8, and its code page is unclear. Name it with "
            "--encoding (gbk, cp949, cp932, cp1250, cp1251, cp1252, ...), "
            "or save the file as UTF-8."
        )
    return code_pages[0], True


def detect_unicode_encoding(head: bytes) -> str | None:
    """Detect a Unicode encoding from the first bytes of a file, or return None.

    The evidence is a byte-order mark or, for UTF-16 without one, the pattern of zero bytes.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even_bytes = head[::2]
    odd_bytes = head[1::2]
    if _is_utf16(high_bytes=odd_bytes, low_bytes=even_bytes):
        return "utf-16-le"
    if _is_utf16(high_bytes=even_bytes, low_bytes=odd_bytes):
        return "utf-16-be"
    return None


def normalise_text(text: str) -> str:
    """Normalise text: Unix line ends, plain spaces, no invisible characters, Unicode form NFC."""
    text = text.rstrip("\x1a\0")  # The end-of-file mark of DOS, and padding.
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.isascii():
        return text
    # The byte-order mark, the zero-width space and the two marks of writing direction.
    invisible = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
    # The no-break, narrow no-break and ideographic spaces.
    spaces = dict.fromkeys(map(ord, "\u00a0\u202f\u3000"), " ")
    return unicodedata.normalize("NFC", text.translate(invisible | spaces))


def _is_utf16(high_bytes: bytes, low_bytes: bytes) -> bool:
    """Return whether 16-bit units are mostly Latin characters, whose high byte is zero."""
    if high_bytes.count(0) <= 0.5 * len(high_bytes):
        return False
    # Small 16-bit samples also have a zero high byte, but their low bytes include control codes.
    units = zip(high_bytes, low_bytes, strict=False)
    return not any(low in _CONTROL_CODES for high, low in units if high == 0)


def _decode_strictly(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeError:
        raise DataError(
            f"The text is not valid {encoding}. Save it as UTF-8, or name another --encoding."
        ) from None


def _find_plausible_code_pages(excerpt: bytes) -> list[str]:
    """List the code pages in which `excerpt` decodes to plausible words."""
    texts = {}
    for code_page in _PLAUSIBILITY_TESTS:
        try:
            # An incremental decoder accepts an excerpt that ends in the middle of a character.
            texts[code_page] = codecs.getincrementaldecoder(code_page)().decode(excerpt)
        except UnicodeDecodeError:
            continue
    with_domain_words = [
        code_page
        for code_page, domain_words in _DOMAIN_WORDS.items()
        if domain_words.search(texts.get(code_page, ""))
    ]
    if with_domain_words:
        return with_domain_words
    return [
        code_page
        for code_page, text in texts.items()
        if _PLAUSIBILITY_TESTS[code_page](_NON_ASCII_WORD.findall(text))
    ]


def _has_common_characters(
    words: list[str], codec: str, last_common_code: bytes, symbol_rows: bytes
) -> bool:
    """Return whether Chinese or Korean words consist mostly of commonly used characters.

    Args:
        words: The words that contain non-ASCII characters.
        codec: A two-byte encoding whose common characters form one range, from code B0 A1.
        last_common_code: The end of that range.
        symbol_rows: The first bytes of its punctuation and symbols, which are not counted.
    """
    codes = [char.encode(codec, "replace") for char in "".join(words) if not char.isascii()]
    letter_codes = [code for code in codes if code[0] not in symbol_rows]
    common_count = sum(b"\xb0\xa1" <= code <= last_common_code for code in letter_codes)
    return common_count > _MIN_COMMON_CHARACTER_SHARE * len(letter_codes)


def _is_western(words: list[str]) -> bool:
    return not any(_NOT_WESTERN.search(word) for word in words)


def _is_cyrillic(words: list[str]) -> bool:
    return all(map(_CYRILLIC_WORD.fullmatch, words)) and any(len(word) > 2 for word in words)


# For each code page, a test of whether the non-ASCII words decoded with it are plausible.
_PLAUSIBILITY_TESTS: dict[str, Callable[[list[str]], bool]] = {
    "gb18030": partial(
        _has_common_characters,
        codec="gb2312",
        last_common_code=b"\xd7\xf9",
        symbol_rows=b"\xa1\xa2\xa3\xa8",
    ),
    "cp949": partial(
        _has_common_characters,
        codec="euc-kr",
        last_common_code=b"\xc8\xfe",
        symbol_rows=b"\xa1\xa2\xa3",
    ),
    "cp1252": _is_western,
    "cp1251": _is_cyrillic,
}
