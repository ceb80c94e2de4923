"""Run the command line in a process of its own, without paying for the imports every time."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from simstn.cli import main

_CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()
_CONTEXT = multiprocessing.get_context("forkserver" if _CAN_FORK else "spawn")
_PRELOADED = [
    "simstn.cli.running",
    "simstn.cli.sweeping",
    "simstn.study.report",
    "simstn.optim.native.solver",
]
if _CAN_FORK:
    _CONTEXT.set_forkserver_preload(
        [*_PRELOADED, "scipy.optimize", "scipy.linalg", "rich.progress"]
    )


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
