"""Install the wheel in an empty, read-only environment, and use it away from the checkout."""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMPILING = "Compiling the solver"
NO_RL = """
try:
    import simstn.rl
except ImportError as error:
    assert "pip install gymnasium" in str(error)
else:
    raise AssertionError("Gymnasium is an extra")
"""


def main(scratch: Path) -> None:
    source, environment, work = scratch / "source", scratch / "env", scratch / "work"
    for name in ("simstn", "models", "controllers", "runs"):
        ignored = shutil.ignore_patterns("__pycache__", "output")
        shutil.copytree(ROOT / name, source / name, ignore=ignored)
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    work.mkdir()
    venv.create(environment)
    scripts = environment / ("Scripts" if os.name == "nt" else "bin")
    python = shutil.which("python", path=scripts) or ""
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", scratch, source], check=True)
    (wheel,) = scratch.glob("simstn-*.whl")
    subprocess.run([*pip, "--python", python, "install", "--no-compile", wheel], check=True)

    # Root ignores permissions, so a file takes the place of each folder that numba would write to.
    (package,) = environment.rglob("site-packages/simstn")
    assert (package / "py.typed").exists()
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    settings = os.environ | {"XDG_CACHE_HOME": str(scratch / "cache")}

    def simstn(*arguments: str, exit_code: int = 0) -> str:
        command = [shutil.which("simstn", path=scripts) or "", *arguments]
        done = subprocess.run(command, cwd=work, env=settings, capture_output=True, text=True)
        assert done.returncode == exit_code, done.stderr
        return done.stderr

    assert COMPILING in simstn("run", "--slots", "12", "-o", "run.h5")
    simstn("init", "--example", "all")
    spread = "controllers/spread_cache.py:SpreadCache"
    assert COMPILING not in simstn("run", "models/paper.toml", "--slots", "2", "--cache", spread)
    simstn("audit", "run.h5")
    simstn("report", "run.h5", "-o", "run.html")
    assert "pip install gurobipy" in simstn("run", "--set", "control.solver=gurobi", exit_code=2)
    subprocess.run([python, "-c", NO_RL], cwd=work, check=True)
    sys.stdout.write("The wheel installs and runs.\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
