"""The work of `simstn policies`: list the schemes, and the plug-ins that have a short name.

Each plug-in is described by the first line of its docstring and by the arguments of its class.
"""

import inspect

from simstn.cli import terminal
from simstn.plugins import loader
from simstn.plugins.built_in_names import SCHEMES
from simstn.scenario.kinds import KINDS, PlugInKind


def list_plug_ins() -> None:
    """Print the schemes, and then one table for each group of plug-ins."""
    scheme_rows = [
        [name, f"delivery {policies['delivery']}, cache {policies['cache']}"]
        for name, policies in SCHEMES.items()
    ]
    _print_table("Schemes (--scheme)", scheme_rows)

    # The kinds of one group share their names, so only the first is listed.
    kind_by_group: dict[str, PlugInKind] = {}
    for kind in KINDS.values():
        kind_by_group.setdefault(kind.group, kind)
    for kind in kind_by_group.values():
        rows = []
        for name in loader.registered(kind.name):
            rows += _rows_of_plug_in(kind, name)
        if rows:
            _print_table(_title(kind), rows)
    terminal.print_result("Your own: give file.py:Class or module:Class in place of a name.")


def _title(kind: PlugInKind) -> str:
    """Return a heading that names a kind of plug-in, and says how to choose one."""
    # The two policies have flags of their own.
    flag = f"--{kind.name}" if kind.is_part_of_scheme else f"--set {kind.key}=NAME"
    usage = f"{flag}; options under [{kind.options_key}]"
    if kind.group == "eviction":
        return f"Eviction rule ({usage}; [base_stations] and tiers have the same keys)"
    return f"{kind.noun.capitalize()} ({usage})"


def _rows_of_plug_in(kind: PlugInKind, name: str) -> list[list[str]]:
    """Return a row with a plug-in's name and summary, and another with its options, if any."""
    try:
        plug_in_class = loader.find_class(kind.name, name)
        parameters = inspect.signature(plug_in_class).parameters.values()
    except Exception as error:  # One broken plug-in must not hide the others.
        return [[name, f"cannot be loaded: {error}"]]

    summary = (inspect.getdoc(plug_in_class) or "").partition("\n")[0]
    if not loader.is_built_in(kind.name, name):
        summary += f" (plugged in from {plug_in_class.__module__})"
    rows = [[name, summary]]

    # Each option is shown as "name=default", without its type.
    options = [str(parameter.replace(annotation=parameter.empty)) for parameter in parameters]
    if options:
        rows.append(["", f"options: {', '.join(options)}"])
    return rows


def _print_table(title: str, rows: list[list[str]]) -> None:
    indented_rows = [["", *row] for row in rows]
    terminal.print_result(f"{title}\n{terminal.format_table(indented_rows)}\n")
