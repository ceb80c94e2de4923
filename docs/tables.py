"""Rewrite the manual's reference tables from the code: python docs/tables.py

A table stands in its page between `<!-- name -->` and `<!-- end -->`, where the name is a key of
`TABLES`. The tables are committed, so that the pages are whole on a git host. A test fails if one
is out of date.
"""

import importlib
import inspect
import pkgutil
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel

from simstn.cli.app import app
from simstn.plugins.built_in_names import BUILT_IN
from simstn.scenario.explain import choices
from simstn.scenario.scenario import Scenario
from simstn.scenario.template import default_text, section_summary
from simstn.trace import schema

DOCS = Path(__file__).parent

# Every class and function of `simstn` belongs to one of these sections of the API's page.
API_SECTIONS = {
    "Running": "Scenario run Simulation sweep",
    "Reading results": "open_trace Trace Outcome Explanation open_study Study write_report",
    "Writing a delivery policy": (
        "DeliveryPolicy DeliveryView DeliveryPlan Stream Channels Area steer_beams descend_beams"
    ),
    "Writing a cache policy": (
        "CachePolicy CacheView PastSlot Room EvictionRule knapsack cluster_prices ClusterPrices"
    ),
    "Writing a selection policy": "SelectionPolicy SelectionView",
    "Testing a policy": "check_policy",
    "Writing a channel or an antenna": "Channel Links Antenna LinkModel",
    "Writing a model of mobility or demand": "Mobility DemandModel DemandView",
    "Solving one slot": "SlotProblem Band solve_slot SlotSolution score Score power_lower_bound",
    "Errors and warnings": "SimstnError InputError PolicyError SolverError SimstnWarning",
}
SUBMODULE_SECTIONS = {
    "Figures": "simstn.figures",
    "Reinforcement learning": "simstn.rl",
    "Parts for your own plug-ins": "simstn.toolkit",
}
BUILT_IN_SECTIONS = {
    "delivery": ("Delivery policies", "`control.delivery`"),
    "cache": ("Cache policies", "`control.cache`"),
    "eviction": ("Eviction rules", "`eviction` under `[satellite]`, `[base_stations]` or a tier"),
    "link": ("Link models", "`radio.link`"),
    "selection": ("Selection policies", "`control.selection`"),
    "satellite_channel": ("Satellite channels", "`radio.satellite_channel`"),
    "terrestrial_channel": (
        "Channels from stations",
        "`radio.terrestrial_channel`, or a tier's `channel`",
    ),
    "antenna": ("Antennas", "`satellite.antenna`"),
    "mobility": ("Mobility models", "`users.mobility`, or a tier's `mobility`"),
}
_TYPE_NAMES = {
    "f": "float",
    "i": "integer",
    "c": "complex",
    "?": "bool",
    "S": "ASCII",
    "O": "UTF-8",
}


def documented_objects() -> dict[str, Any]:
    """Return each public class and function, and each built-in plug-in, by its dotted name."""
    names = _exported("simstn")
    for module in SUBMODULE_SECTIONS.values():
        names += _exported(module)
    for targets in BUILT_IN.values():
        names += [target.replace(":", ".") for target in targets.values()]
    return {name: pkgutil.resolve_name(name) for name in names}


def api() -> Iterator[str]:
    """Yield the tables of public names."""
    sections = {
        title: [f"simstn.{name}" for name in names.split()] for title, names in API_SECTIONS.items()
    }
    unlisted = set(_exported("simstn")).difference(*sections.values())
    if unlisted:
        raise ValueError(f"Add {sorted(unlisted)} to API_SECTIONS in docs/tables.py.")
    sections |= {title: _exported(module) for title, module in SUBMODULE_SECTIONS.items()}
    for title, names in sections.items():
        yield from ("", f"## {title}", "")
        yield from _heading("Name", "What it is for")
        for name in names:
            yield _row(_link(name.removeprefix("simstn."), name), _first_line(name))


def built_ins() -> Iterator[str]:
    """Yield a table of the built-in plug-ins of each kind."""
    for group, targets in BUILT_IN.items():
        if not targets:
            continue
        title, keys = BUILT_IN_SECTIONS[group]
        yield from ("", f"## {title}", "", f"Choose one with {keys}.", "")
        yield from _heading("Name", "What it is", "Options")
        for short_name, target in targets.items():
            name = target.replace(":", ".")
            options = inspect.signature(pkgutil.resolve_name(name)).parameters
            listed = ", ".join(f"`{option}`" for option in options)
            yield _row(_link(short_name, name), _first_line(name), listed)


def keys() -> Iterator[str]:
    """Yield a table of the scenario keys of each section."""
    for section, outer in Scenario.model_fields.items():
        if not isinstance(outer.default, BaseModel):
            continue
        yield from ("", f"### `[{section}]`", "", section_summary(outer.default), "")
        yield from _heading("Key", "Default", "Values", "Meaning")
        for name, field in type(outer.default).model_fields.items():
            default = f"`{default_text(field)}`" if default_text(field) else ""
            yield _row(f"`{name}`", default, choices(field), field.description)


def commands() -> Iterator[str]:
    """Yield each command's description and a table of its arguments."""
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        yield from ("", f"## `simstn {name}`", "", inspect.cleandoc(command.help))
        if not command.params:
            continue
        yield ""
        yield from _heading("Argument", "Meaning")
        for argument in command.params:
            flags = ", ".join(flag for flag in argument.opts if flag.startswith("-"))
            usage = f"{flags} {argument.metavar or ''}".strip()
            required = " It is required." if argument.required and flags else ""
            yield _row(f"`{usage}`", argument.help + required)


def datasets() -> Iterator[str]:
    """Yield a table of the datasets in each group of a trace."""
    groups = {"network": (schema.NetworkRecord, ""), **schema.TABLES}
    for group, (row, row_axis) in groups.items():
        yield from ("", f"### `{group}/`", "")
        yield from _heading("Dataset", "Axes", "Type", "Units", "Meaning")
        for name, column in schema.columns(row).items():
            axes = ", ".join(f"{row_axis} {column.axes}".split())
            codes = ", ".join(f"{code.value} {code.name.lower()}" for code in column.labels or ())
            meaning = f"{column.description}: {codes}" if codes else column.description
            units = "" if column.units == "1" else column.units
            yield _row(f"`{name}`", axes, _TYPE_NAMES[column.dtype[0]], units, meaning)


def reasons() -> Iterator[str]:
    """Yield the table of the reasons for which a request goes unserved."""
    yield from _heading("Reason", "Meaning")
    for reason, meaning in schema.REASONS.items():
        yield _row(f"`{reason}`", meaning[0].upper() + meaning[1:])


TABLES: dict[str, Callable[[], Iterator[str]]] = {
    "api": api,
    "built-ins": built_ins,
    "keys": keys,
    "commands": commands,
    "datasets": datasets,
    "reasons": reasons,
}


def refreshed(page: str) -> str:
    """Return the text of a page with each of its tables made anew."""

    def table(match: re.Match[str]) -> str:
        body = "\n".join(TABLES[match[1]]()).strip()
        return f"<!-- {match[1]} -->\n\n{body}\n\n<!-- end -->"

    return re.sub(rf"<!-- ({'|'.join(TABLES)}) -->\n.*?<!-- end -->", table, page, flags=re.DOTALL)


def _exported(module_name: str) -> list[str]:
    """Return the dotted names of the classes and functions that a public module exports."""
    module = importlib.import_module(module_name)
    names = []
    for name in module.__all__:
        item = getattr(module, name)
        is_ours = getattr(item, "__module__", "").startswith("simstn")
        if is_ours and (inspect.isclass(item) or inspect.isfunction(item)):
            names.append(f"{module_name}.{name}")
    return names


def _link(text: str, name: str) -> str:
    """Return a link to an object's source. conf.py finds the object's page by the link's title."""
    path = pkgutil.resolve_name(name).__module__.replace(".", "/")
    is_package = (DOCS.parent / path).is_dir()
    file = f"{path}/__init__.py" if is_package else f"{path}.py"
    return f'[`{text}`](../../{file} "{name}")'


def _first_line(name: str) -> str:
    return (inspect.getdoc(pkgutil.resolve_name(name)) or "").partition("\n")[0]


def _heading(*titles: str) -> tuple[str, str]:
    return _row(*titles), "|---" * len(titles) + "|"


def _row(*cells: object) -> str:
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"


if __name__ == "__main__":
    for path in sorted((DOCS / "reference").glob("*.md")):
        path.write_text(refreshed(path.read_text(encoding="utf-8")), encoding="utf-8")
