"""From a file's bytes to its text."""

import io
from typing import BinaryIO

from iorjax._files.options import ENCODING, fault, misuse
from iorjax._messages import Argument, Message

MAX_BYTES = 2**28

_ENCODINGS = ["utf-8", "windows-1252", "latin-1"]
"""In the order to try. The last reads any bytes, and digits are the same in every code page."""
_BY_FIRST_ZERO = {0: ["utf-16-be"], 1: ["utf-16-le"]}
"""UTF-16 with no byte order mark would pass for UTF-8, with a zero beside each letter."""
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


def _detected(content: bytes, notes: list[str]) -> str:
    from bs4.dammit import UnicodeDammit  # only now, since it would slow --help

    encodings = _BY_FIRST_ZERO.get(content.find(0), []) + _ENCODINGS
    found = UnicodeDammit(content, user_encodings=encodings)
    if found.original_encoding in _ENCODINGS[1:]:
        notes.append(Message("the file is not UTF-8, and was read as Windows-1252; see ", ENCODING))
    return found.unicode_markup or ""


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, in the given encoding or else in the one that the bytes show."""
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise fault(f"it is {kind}; save it as CSV or xlsx")
    try:
        text = content.decode(encoding) if encoding else _detected(content or b"\n", notes)
    except LookupError:
        raise misuse(Argument("encoding", encoding), " is not a known text encoding") from None
    except UnicodeDecodeError as error:
        raise fault(f"byte {error.start} is not {encoding}; see ", ENCODING) from None
    if "\0" in text:
        raise fault("it is not a text or xlsx file; save it as CSV")
    return text.lstrip("\ufeff").rstrip("\x1a")  # a byte order mark, and DOS's end of file
