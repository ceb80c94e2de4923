"""Open a trace file for reading, safely, even while a run is writing it.

The reader (`reader.py`) makes every access through `TraceSource.read`. Readers take no lock, so
they never hold up a run. Instead, a read is repeated if the file changed while it was under way.
"""

import contextlib
import functools
import os
import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import h5py

from simstn.support.errors import InputError
from simstn.trace.journal import PagedFile

Result = TypeVar("Result")

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# An HDF5 file begins with its superblock, which holds the signature and the end of the data.
_SUPERBLOCK_BYTES = 96

# A file of up to this size is copied into memory, and kept open there for the next read.
_SMALL_FILE_BYTES = 2**22

# A read that meets a checkpoint is tried this many times, with a pause for the checkpoint to end.
_MOST_ATTEMPTS = 20
_PAUSE_S = 0.02

# What h5py, or the reader's own checks, can raise on a file that is damaged.
_DAMAGE_ERRORS = (OSError, LookupError, ValueError, RuntimeError, TypeError, OverflowError)


class BusyError(InputError):
    """A trace changes too often to be read. Nothing is wrong with it."""


class _FileState(NamedTuple):
    """What is compared before and after a read, to tell whether the file has changed."""

    size_bytes: int
    modified_ns: int
    superblock: bytes


class TemporaryFile:
    """The file of a trace that was given no name. It is deleted when nothing refers to it.

    Pickling it copies the file's bytes, so a trace can be sent to another process.

    Attributes:
        path: Where the trace is, in a temporary folder of its own.
    """

    def __init__(self, content: bytes | None = None) -> None:
        folder = Path(tempfile.mkdtemp(prefix="simstn-"))
        self.path = folder / "trace.h5"
        weakref.finalize(self, _remove_folder, folder, os.getpid())
        if content is not None:
            self.path.write_bytes(content)

    def __reduce__(self) -> tuple[Any, ...]:
        return TemporaryFile, (self.path.read_bytes(),)


def _remove_folder(folder: Path, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # A forked child must not delete its parent's trace.
        shutil.rmtree(folder, ignore_errors=True)


class TraceSource:
    """Where a trace is. The file is opened for each read, so users have nothing to close.

    Attributes:
        name: What messages call the trace.
        named: Whether the user chose its path. If not, it is in a temporary file.
        inputs: The run's data from Python. Holding it lets the audit and a second run read it.
    """

    def __init__(self, place: Path | TemporaryFile, inputs: object = None) -> None:
        self.inputs = inputs
        self._place: Path | TemporaryFile
        if isinstance(place, TemporaryFile):
            self._place = place  # This reference keeps the file from being deleted.
            self.name = "the trace"
            self.named = False
        else:
            self._place = place.absolute()  # The working directory may change.
            self.name = str(place)
            self.named = True
        # Sources share no copies in memory, so that opening a trace anew always reads the disk.
        self._cache_key = object()

    @property
    def path(self) -> Path:
        """The absolute path of the file."""
        return self._place.path if isinstance(self._place, TemporaryFile) else self._place

    def read(self, action: Callable[[h5py.File], Result]) -> Result:
        """Call `action` with the open file, and return its result.

        If the file changed meanwhile, the result or the error may come from a mixture of two
        checkpoints. It is then discarded, and `action` is called again.

        Raises:
            InputError: If the file is missing, is damaged, or is not HDF5.
            BusyError: If the file changed during every attempt.
        """
        for _ in range(_MOST_ATTEMPTS):
            before = self._file_state()
            try:
                with self._opened(before) as file:
                    result = action(file)
                if self._file_state() == before:
                    return result
            except InputError:
                if self._file_state() == before:
                    raise
            except _DAMAGE_ERRORS as error:
                if self._file_state() == before:
                    raise InputError(self._describe_damage(before, error)) from None
            time.sleep(_PAUSE_S)
        raise BusyError(f"{self.name} is being written faster than it can be read. Try later.")

    @contextlib.contextmanager
    def _opened(self, state: _FileState) -> Iterator[h5py.File]:
        """Open the file through a `PagedFile`, which applies the journal if there is one."""
        if 0 < state.size_bytes <= _SMALL_FILE_BYTES:
            yield _open_in_memory(self.path, state, self._cache_key)
        else:
            with self.path.open("rb") as disk, h5py.File(PagedFile(disk), "r") as file:
                yield file

    def _file_state(self) -> _FileState:
        """Look at the file on disk. Raise InputError if it cannot be read."""
        try:
            with self.path.open("rb") as disk:
                status = os.fstat(disk.fileno())
                return _FileState(status.st_size, status.st_mtime_ns, disk.read(_SUPERBLOCK_BYTES))
        except OSError as error:
            raise InputError(
                f"Cannot read {self.name}: {error.strerror}. Check the path."
            ) from None

    def _describe_damage(self, state: _FileState, error: Exception) -> str:
        if not state.superblock.startswith(_HDF5_SIGNATURE):
            return f"{self.name} is not an HDF5 file. Give a trace that `simstn run` wrote."
        return f"{self.name} is truncated or damaged ({error}). Copy it again, or repeat the run."


@functools.lru_cache(maxsize=2)
def _open_in_memory(path: Path, state: _FileState, _cache_key: object) -> h5py.File:
    """Open a copy of a small file in memory.

    The result is cached, because opening takes far longer than reading a dataset. `state` is among
    the arguments, so a file that has changed is copied again.
    """
    with path.open("rb") as disk:
        image = PagedFile(disk).read(state.size_bytes)
        return h5py.File(h5py.h5f.open_file_image(image), "r")
