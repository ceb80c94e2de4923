"""Built-ins are plug-ins: a copy of any one of their files works as a user's own file."""

import ast
import inspect
import shutil
import sys

import pytest

import simstn
from simstn import toolkit
from simstn.built_in.delivery.paper import PaperDelivery
from simstn.plugins.built_in_names import BUILT_IN
from tests import support

FILES = sorted((support.ROOT / "simstn" / "built_in").rglob("*.py"))
SHORT = {
    "time.cache_period_slots": 2,
    "time.warmup_slots": 0,
    "control.effort": 0.0,
    "control.delivery": "zf",
    "control.cache": "none",
    "users.town": 4,
    "users.remote": 2,
    "constellation.planes": 12,
    "constellation.satellites_per_plane": 12,
}


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind, names in BUILT_IN.items() for name in names]
)
@pytest.mark.slow
def test_a_copy_of_a_built_ins_file_gives_the_same_run(kind, name, tmp_path):
    module, _, class_name = BUILT_IN[kind][name].partition(":")
    copy = shutil.copy(support.ROOT / f"{module.replace('.', '/')}.py", tmp_path / "my_copy.py")
    # A cache needs two periods, so that what it learns in the first has an effect.
    slots = 4 if kind in ("cache", "eviction") else 2
    height_m = {"air-to-ground": 300.0, "3gpp": 20_000.0}.get(name, 0.0)
    changes = SHORT | ({"base_stations.height_m": height_m} if "terrestrial" in kind else {})
    if (kind, name) == ("delivery", "none"):
        changes["control.local"] = "zf"
    try:
        copied = support.run(slots, changes, **{kind: f"{copy}:{class_name}"})
        assert sys.modules["my_copy"].__file__ == str(copy)
    finally:
        sys.modules.pop("my_copy", None)
    assert support.same_slots(copied, support.run(slots, changes, **{kind: name}))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_built_in_takes_only_exported_names_from_simstn(path):
    exported = {"simstn": simstn.__all__, "toolkit": toolkit.__all__}
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            for alias in node.names:
                if alias.name.partition(".")[0] == "simstn":
                    assert (alias.name, alias.asname) == ("simstn", None)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "A copy has no package to import from."
            if node.module.partition(".")[0] == "simstn":
                assert node.module == "simstn"
                for alias in node.names:
                    assert alias.name in simstn.__all__
                    assert alias.asname is None
        elif isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value).removeprefix("simstn.")
            if owner in exported:
                assert node.attr in exported[owner]


def test_the_papers_delivery_has_the_defaults_of_the_whale_search():
    parameters = inspect.signature(simstn.steer_beams).parameters
    for name in ("whales", "iterations", "spiral"):
        assert getattr(PaperDelivery(), name) == parameters[name].default
