"""Find a text file's encoding, and turn it into UTF-8 with plain line ends."""

import codecs
import re

from portmort_pipeline.errors import ExtractError

NOT_A_TABLE = "it is not a table in CSV, text, a workbook or Parquet. Save it as 'CSV UTF-8'."
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLE_BYTES = 4096


def as_utf8(content: bytes) -> tuple[bytes, str]:
    """The text, ending in one line feed, and the name of the encoding that it was in."""
    encoding = _wide_encoding(content[:_SAMPLE_BYTES])
    if encoding:
        try:
            content = content.decode(encoding).encode()
        except UnicodeError:
            raise ExtractError(f"it is damaged or cut short, or else {NOT_A_TABLE}") from None
    if b"\0" in content or content.startswith(b"%PDF") or re.search(rb"[\x01-\x08]", content[:_SAMPLE_BYTES]):
        raise ExtractError(NOT_A_TABLE)
    content = content.removeprefix(codecs.BOM_UTF8)
    if not encoding and not content.isascii():
        try:
            content.decode()
        except UnicodeDecodeError as error:
            content, encoding = _from_windows(content, error.start), "cp1252"
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\n\x1a") + b"\n", (encoding or "utf-8").upper()


def _wide_encoding(sample: bytes) -> str | None:
    """Without a byte-order mark, UTF-16 is recognised by the zero byte beside each Latin letter."""
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    even, odd = (half.count(0) / max(len(half), 1) for half in (sample[::2], sample[1::2]))
    return "utf-16-le" if odd > 0.7 > 0.1 > even else "utf-16-be" if even > 0.7 > 0.1 > odd else None


def _from_windows(content: bytes, first_bad_byte: int) -> bytes:
    """A file that is partly UTF-8 is refused: read as Windows-1252, its accents would be silently garbled."""
    readable = content.decode(errors="ignore")
    sound, unsound = len(readable) - len(readable.encode("ascii", "ignore")), len(content) - len(readable.encode())
    try:
        if sound <= unsound / 50:  # two accents together can be UTF-8 by chance
            return content.decode("cp1252").encode()
    except UnicodeDecodeError as error:
        first_bad_byte = error.start
    line = content.count(b"\n", 0, first_bad_byte) + 1
    raise ExtractError(f"line {line} is not in the text encoding of the rest. Save the file as 'CSV UTF-8'.")
