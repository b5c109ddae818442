"""Bytes on disk: decoding text that people saved, and writing outputs whole or not at all."""

import codecs
import os
import re
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path

from funnelbench._messages import quoted

from ..errors import warn

_ADVICE = 'Set "encoding" to its code page, such as "cp1250" or "cp1251", or save it as UTF-8.'
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark is its prefix
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_encoding(encoding: str | None) -> None:
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise ValueError(f'"encoding" is {quoted(encoding)}, which is no text encoding.') from None


def decode(data: bytes, encoding: str | None = None, advice: str = _ADVICE) -> str:
    """Text from bytes: by the byte-order mark, else `encoding`, else Unicode, else Windows-1252."""
    check_encoding(encoding)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 8:  # UTF-16 without its mark
        little = data[1:200:2].count(0) > data[:200:2].count(0)
        encoding = "utf-16-le" if little else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding is not None:
            raise ValueError(f'It is not {encoding} text. Set "encoding" to what it is.') from None
    # Western text has a few accents among plain letters, and none of the bytes that Windows-1252
    # leaves unused. Anything else is another script, in a code page that cannot be told.
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
        raise ValueError(f"It is neither Unicode nor Western European text. {advice}")
    if re.search(rb"[\xc2\xc3][\x80-\x90\xa1-\xbf]", data):
        raise ValueError(f"It mixes UTF-8 with another encoding, as on line {line}. {advice}")
    warn(f"The file is not Unicode, and was read as Windows-1252. If labels look wrong: {advice}")
    return data.decode("cp1252")


def read_settings(path: Path) -> str:
    """The text of a funnel or policy file, with plain line endings."""
    return re.sub(r"\r+\n?", "\n", decode(path.read_bytes(), advice="Save it as UTF-8."))


def check_output(output: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that cannot be written or would replace an input, before any work."""
    if output.is_dir():
        raise ValueError(f"The output {quoted(output)} is a folder.")
    if not output.parent.is_dir():
        raise ValueError(f"The folder {quoted(output.parent)} does not exist.")
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise ValueError(f"The output {quoted(output)} is also an input. Choose another name.")


def write_whole(path: Path, data: bytes) -> None:
    """Write beside `path` and then rename, so that a failure leaves the old file as it was."""
    check_output(path)
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        path.write_bytes(data)
        return
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
