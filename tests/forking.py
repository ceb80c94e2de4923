"""Start the command line, and Dask's workers, without paying for the imports every time."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from simstn.cli import main

METHOD = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
_CONTEXT = multiprocessing.get_context(METHOD)
_SIMSTN = ["cli.running", "cli.sweeping", "study.report", "optim.native.solver", "trace.summary"]
_LIBRARIES = ["scipy.optimize", "scipy.linalg", "rich.progress", "numba.np.arraymath"]


def prepare():
    """Begin the imports, in the process from which all others are forked."""
    if METHOD == "forkserver":
        from multiprocessing import forkserver

        _CONTEXT.set_forkserver_preload([f"simstn.{name}" for name in _SIMSTN] + _LIBRARIES)
        forkserver.ensure_running()


def cli(*arguments, cwd):
    """Return what `subprocess.run` would."""
    words = ["simstn", *map(str, arguments)]
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        process = _CONTEXT.Process(target=_run, args=(words, cwd, outputs))
        process.start()
        process.join(200)
        process.kill()
        texts = [path.read_text(encoding="utf-8") for path in outputs]
    return subprocess.CompletedProcess(words, process.exitcode, *texts)


def _run(words, cwd, outputs):
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    os.chdir(cwd)
    sys.argv = words
    main()
