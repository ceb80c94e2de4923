"""Open, unpack and decode an input file. Every reader gets its text from here."""

import gzip
import io
import stat
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

from simstn.errors import InputError
from simstn.scenario.readers.encodings import (
    LEGACY_BYTES,
    evident_encoding,
    foreign_format,
    is_binary,
)
from simstn.scenario.readers.messages import within_memory

MIB = 2**20
MAX_BYTES = 256 * MIB
_HEAD_BYTES = 4096
_HEAD_CHARACTERS = 65_536


@dataclass(frozen=True)
class TextFile:
    """A file that is known to be text within its size limit, and how to decode it."""

    path: Path
    encoding: str
    legacy: bool = False  # Some bytes are not UTF-8, so letters beyond ASCII may be wrong.
    head: str = ""
    size_bytes: int = 0
    line_count: int = 0
    has_huge_line: bool = False

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        """Yield the text as a stream in which every line end is a line feed."""
        errors = LEGACY_BYTES if self.legacy else "strict"
        with _open_bytes(self.path) as raw, io.TextIOWrapper(raw, self.encoding, errors) as stream:
            yield stream

    def read(self) -> str:
        """Return the whole text, less the byte-order marks that joining files leaves inside."""
        with self.open() as stream:
            return stream.read().replace("\ufeff", "")


def read_text(path: Path, *, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> str:
    """Return the text of a file, gzipped or not, with line feeds for line ends.

    UTF-16, UTF-32 and byte-order marks are recognised and overrule `encoding`. With no
    `encoding`, other files are UTF-8, and bytes that are not are read as Windows-1252.
    """
    return inspect_text(path, encoding=encoding, max_bytes=max_bytes).read()


def inspect_text(
    path: Path, *, max_bytes: int, encoding: str | None = None, encoding_key: str = "the encoding"
) -> TextFile:
    """Check a file from end to end in constant memory, so that it is safe to read afterwards."""
    with _open_bytes(path) as raw:
        head = raw.read(_HEAD_BYTES)
        if what := foreign_format(head):
            raise InputError(f"{path} is {what}.")
        evident = evident_encoding(head)
        if is_binary(head.decode(evident or "latin-1", "replace")):
            raise InputError(f"{path} holds binary data, not text. Save it as plain text.")
        size_bytes = _measure(raw, path, max_bytes)
    file = TextFile(path, evident or encoding or "utf-8", size_bytes=size_bytes)
    try:
        return _scan(file)
    except InputError:
        raise
    except (LookupError, ValueError) as error:
        if evident == "utf-8-sig" or not (evident or encoding):
            return _scan(replace(file, legacy=True))
        fix = "Save it again as UTF-8" if evident else f"Correct {encoding_key}, or leave it out"
        raise InputError(f"{path} cannot be read as {file.encoding} ({error}). {fix}.") from None


@contextmanager
def _open_bytes(path: Path) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    """Yield the unpacked bytes, and turn whatever fails while they are read into InputError."""
    try:
        _require_file(path)
        with within_memory(path), path.open("rb") as raw:
            yield gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path} is a damaged or truncated gzip file ({error}). Download or copy it again."
        ) from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror or error}. Check the path and its permissions."
        ) from None


def _require_file(path: Path) -> None:
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, ValueError):
        raise InputError(f"{path} does not exist. Check the path.") from None
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
        raise InputError(f"{path} is {kind}. Name a file.")


def _measure(raw: io.BufferedReader | gzip.GzipFile, path: Path, max_bytes: int) -> int:
    """Return the unpacked size. Seeking in a gzip file unpacks it without keeping anything."""
    if isinstance(raw, gzip.GzipFile):
        size_bytes = raw.seek(max_bytes + 1)
    else:
        size_bytes = raw.seek(0, io.SEEK_END)
    require_size(path, size_bytes, max_bytes)
    return size_bytes


def require_size(path: Path, size_bytes: int, max_bytes: int) -> None:
    """Refuse a file whose unpacked size is past a limit."""
    if size_bytes > max_bytes:
        limit = f"{max_bytes // MIB:,} MiB" if max_bytes >= MIB else f"{max_bytes:,} bytes"
        raise InputError(
            f"{path} holds more than {limit} of text, the limit for this kind of file. "
            "Use a part of the file."
        )


def _scan(file: TextFile) -> TextFile:
    """Decode the file once, to keep its head and count its lines."""
    with file.open() as stream:
        head = last = stream.read(_HEAD_CHARACTERS)
        line_count, has_huge_line = head.count("\n"), False
        while chunk := stream.read(MIB):
            line_ends = chunk.count("\n")
            line_count += line_ends
            has_huge_line |= line_ends == 0 and len(chunk) == MIB
            last = chunk
    line_count += not last.endswith("\n")
    return replace(file, head=head, line_count=line_count, has_huge_line=has_huge_line)
