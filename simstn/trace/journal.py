"""A file for h5py that changes on disk only in whole checkpoints.

HDF5 updates its indices in place, so a process killed in mid-write can leave a file that nothing
opens. Here writes gather in memory. A checkpoint then

1. writes the new pages, past the end that the last checkpoint's HDF5 knows of;
2. appends a journal: a copy of every old page that is about to change, with a checksum;
3. changes those pages;
4. cuts the journal off.

Before step 2 ends the file is the old checkpoint, with bytes at its end that HDF5 ignores. From
then on a reader that finds the journal sees the new one. Only steps 1 and 2 need disk space.
"""

import errno
import io
import os
import struct
import zlib
from typing import Any, BinaryIO

PAGE = 4096
_TRAILER = struct.Struct("<16sQI")  # magic, pages, CRC-32 of the entries
_NUMBER = struct.Struct("<Q")
_MAGIC = b"simstn-journal-1"


class PagedFile(io.RawIOBase):
    """The bytes of `disk`, if any, with some pages replaced from memory."""

    def __init__(self, disk: BinaryIO | None = None) -> None:
        self.disk = disk
        self._disk_size = self._size = 0 if disk is None else disk.seek(0, os.SEEK_END)
        self._pages = {} if disk is None else _read_journal(disk, self._size)
        self._position = 0
        self._in_step_3 = False

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        for number, inside, outside in self._spans(len(view)):
            view[outside] = (self._pages.get(number) or self._disk_page(number))[inside]
        return len(view)

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        for number, inside, outside in self._spans(len(view)):
            if number not in self._pages:
                self._pages[number] = self._disk_page(number)
            self._pages[number][inside] = view[outside]
        self._size = max(self._size, self._position)
        return len(view)

    def checkpoint(self, disk: BinaryIO) -> None:
        """Bring `disk`, an unbuffered file, up to date. If that fails, it stays readable."""
        if self._in_step_3:  # It failed there, and only the journal makes the file whole.
            raise OSError(errno.EIO, "an earlier write failed")
        old = sorted(number for number in self._pages if number * PAGE < self._disk_size)
        entries = b"".join(_NUMBER.pack(number) + self._pages[number] for number in old)
        last_page = max([*self._pages, max(self._size, self._disk_size) // PAGE])
        try:
            for number in sorted(self._pages.keys() - old):
                _write_at(disk, number * PAGE, self._pages[number])
            trailer = _TRAILER.pack(_MAGIC, len(old), zlib.crc32(entries))
            _write_at(disk, (last_page + 1) * PAGE, entries + trailer)
        except OSError:
            disk.truncate(self._disk_size)
            raise
        self._in_step_3 = True
        for number in reversed(old):  # The superblock, in page 0, goes last.
            _write_at(disk, number * PAGE, self._pages[number])
        disk.truncate(self._size)
        self._in_step_3 = False
        self.disk, self._disk_size, self._pages = disk, self._size, {}

    def _spans(self, length: int) -> list[tuple[int, slice, slice]]:
        """Advance by `length`; return each page touched, with its part of page and of buffer."""
        spans, done = [], 0
        while done < length:
            number, offset = divmod(self._position + done, PAGE)
            size = min(PAGE - offset, length - done)
            spans.append((number, slice(offset, offset + size), slice(done, done + size)))
            done += size
        self._position += length
        return spans

    def _disk_page(self, number: int) -> bytearray:
        if self.disk is None or number * PAGE >= self._disk_size:
            return bytearray(PAGE)
        self.disk.seek(number * PAGE)
        return bytearray(self.disk.read(PAGE).ljust(PAGE, b"\0"))


def _write_at(disk: BinaryIO, offset: int, data: bytes | bytearray) -> None:
    disk.seek(offset)
    view = memoryview(data)
    while view:  # An unbuffered write may be partial.
        view = view[disk.write(view) :]


def _read_journal(disk: BinaryIO, size: int) -> dict[int, bytearray]:
    """Return the pages of a complete journal at the end of the file, if there is one."""
    disk.seek(max(size - _TRAILER.size, 0))
    magic, count, checksum = _TRAILER.unpack(disk.read(_TRAILER.size).ljust(_TRAILER.size))
    entry = _NUMBER.size + PAGE
    if magic != _MAGIC or count * entry > size - _TRAILER.size:
        return {}
    disk.seek(size - _TRAILER.size - count * entry)
    entries = disk.read(count * entry)
    if zlib.crc32(entries) != checksum:
        return {}
    return {
        _NUMBER.unpack_from(entries, at)[0]: bytearray(entries[at + _NUMBER.size : at + entry])
        for at in range(0, len(entries), entry)
    }
