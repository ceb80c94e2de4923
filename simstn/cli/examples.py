"""The work of `simstn init --example`: list the examples, or copy some into the user's folder.

The examples are the files in the repository's folders `models`, `controllers` and `runs`. They
refer to each other by relative paths, so the copies keep those folders. Here an example's *path*
is always relative, such as "models/video.toml".
"""

import json
import re
from pathlib import Path

from simstn.cli import terminal
from simstn.support.errors import InputError, suggest
from simstn.support.outputs import check_output, explaining_write_errors, write_text

_FOLDERS = ("models", "controllers", "runs")  # setup.py copies the same ones into the wheel.
_SUFFIXES = (".toml", ".py", ".ipynb", ".csv")
_PACKAGE = Path(__file__).parent.parent
_MAX_SUMMARY_WIDTH = 70

# An example's summary ends with its first sentence, or before the command that runs it.
_END_OF_SUMMARY = re.compile(r": (?:simstn|python) |\. ")


def list_examples() -> None:
    """Print the name, the path and a short summary of each example."""
    rows = [
        [Path(path).stem, path, _summary(path, text)] for path, text in _read_examples().items()
    ]
    terminal.print_result(terminal.format_table(rows))
    terminal.print_result(
        "To write one: simstn init --example NAME [FOLDER]\n"
        "NAME may also be a folder of examples, such as models, or the word all."
    )


def write_example(name: str, folder: Path, force: bool) -> None:
    """Copy the examples that `name` selects into `folder`, with the other files that they need.

    A file that is already there with the same text is left alone. One with other text is replaced
    only with `force`.
    """
    examples = _read_examples()
    selected = [path for path in examples if name in _names_of(path)]
    if not selected:
        stems = dict.fromkeys(Path(path).stem for path in examples)
        raise InputError(f"There is no example {name!r}. {suggest(name, stems)}")
    selected = _with_dependencies(selected, examples)
    to_write = [path for path in selected if not _has_text(folder / path, examples[path])]

    # All files are checked first, so that a refusal leaves nothing half copied.
    for path in to_write:
        if (folder / path).parent.is_dir():
            check_output(folder / path, force)
    for path in to_write:
        target = folder / path
        with explaining_write_errors(target):
            target.parent.mkdir(parents=True, exist_ok=True)
        write_text(target, examples[path], force)

    for path in selected:
        status = "Wrote" if path in to_write else "Already there:"
        terminal.print_note(f"{status} {folder / path}")


def _read_examples() -> dict[str, str]:
    """Return the text of each example, by its path."""
    root = _PACKAGE / "examples"  # An installed wheel has copies there.
    if not root.is_dir():
        root = _PACKAGE.parent  # A clone of the repository has the originals.
    examples = {}
    for folder in _FOLDERS:
        for file in sorted((root / folder).glob("*.*")):
            if file.suffix in _SUFFIXES:
                examples[f"{folder}/{file.name}"] = file.read_text(encoding="utf-8")
    return examples


def _names_of(path: str) -> tuple[str, ...]:
    """Return every name that selects an example, from "all" to its whole path."""
    file = Path(path)
    return "all", file.parent.name, file.stem, file.name, path, path.removesuffix(file.suffix)


def _with_dependencies(paths: list[str], examples: dict[str, str]) -> list[str]:
    """Return the paths, followed by the examples that they need, directly or indirectly."""
    needed = list(paths)
    for path in needed:  # The loop also visits the paths that it appends.
        for other_path in examples:
            if other_path not in needed and _refers_to(path, examples[path], other_path):
                needed.append(other_path)
    return needed


def _refers_to(path: str, text: str, other_path: str) -> bool:
    """Return whether the example at `path`, whose text is `text`, uses another example."""
    other = Path(other_path)
    if re.search(rf'[/"]{re.escape(other.name)}\b', text):
        return True
    # A script can also name a study, or import a module, of its own folder without the suffix.
    is_script_beside_it = path.endswith(".py") and Path(path).parent == other.parent
    names_its_stem = f'"{other.stem}"' in text or f"from {other.stem} import" in text
    return is_script_beside_it and names_its_stem


def _has_text(file: Path, text: str) -> bool:
    """Return whether a file exists and holds this text, with either kind of line ending."""
    with explaining_write_errors(file):
        return file.is_file() and file.read_bytes().replace(b"\r\n", b"\n") == text.encode()


def _summary(path: str, text: str) -> str:
    """Return the start of an example's opening comment, docstring or notebook cell."""
    if path.endswith(".ipynb"):
        first_cell = json.loads(text)["cells"][0]
        text = "".join(first_cell["source"])
    first_line = text.partition("\n")[0].strip('#" ')
    summary = _END_OF_SUMMARY.split(first_line)[0]
    if len(summary) > _MAX_SUMMARY_WIDTH:
        return summary[: _MAX_SUMMARY_WIDTH - len("...")] + "..."
    return summary
