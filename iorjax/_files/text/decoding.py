"""From a file's bytes to its text."""

import codecs
import io
import re
from typing import BinaryIO

from iorjax._files.options import ENCODING, fault, misuse
from iorjax._messages import Argument, Message

MAX_BYTES = 2**28

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file", b"\x1f\x8b": "compressed"}


def _refuse_too_large(size: int) -> None:
    if size > MAX_BYTES:
        raise fault(f"it is larger than the limit of {MAX_BYTES >> 20} MiB")


def read_bytes(file: BinaryIO) -> bytes:
    """The rest of a file, unless it is too large."""
    if file.seekable():  # then a huge file is refused without being read
        here = file.tell()
        end = file.seek(0, io.SEEK_END)
        file.seek(here)
        _refuse_too_large(end - here)
    content = file.read(MAX_BYTES + 1)
    _refuse_too_large(len(content))
    return content


def _evident_encoding(content: bytes) -> str | None:
    """The encoding that a byte order mark or the pattern of zero bytes shows, if either does."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16, every other byte of plain text is zero.
    head = content[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        high_zeros = head[offset::2].count(0)
        low_zeros = head[1 - offset :: 2].count(0)
        if high_zeros > len(head) / 4 > 8 * low_zeros:
            return encoding
    return None


def _is_mostly_utf8(content: bytes) -> bool:
    """Whether far more of the characters beyond ASCII are valid UTF-8 than are not."""
    text = content[: 2**20].decode("utf-8", "replace")
    valid = len(re.findall("[^\0-\x7f\ufffd]", text))
    invalid = text.count("\ufffd")
    return valid > 3 * invalid


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, in the given encoding or else in the one that the bytes show."""
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise fault(f"it is {kind}; save it as CSV or xlsx")
    encoding = encoding or _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise misuse(Argument("encoding", encoding), " is not a known text encoding") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise fault(f"byte {error.start} is not {encoding}; see ", ENCODING) from None
        if _is_mostly_utf8(content):
            line = content.count(b"\n", 0, error.start) + 1
            raise fault(f"line {line} is not UTF-8 like the rest; see ", ENCODING) from None
        # Digits are the same in every code page, so a wrong guess can only garble names.
        text = content.decode("cp1252", "backslashreplace")
        notes.append(Message("the file is not UTF-8, and was read as Windows-1252; see ", ENCODING))
    if "\0" in text:
        raise fault("it is not a text or xlsx file; save it as CSV")
    return text.lstrip("\ufeff").rstrip("\x1a")  # a byte order mark, and DOS's end of file
