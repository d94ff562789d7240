"""Holds the layout of docs/architecture.md."""

import ast
import graphlib
import tomllib
from collections import Counter
from importlib.util import resolve_name

import pytest

from flowblocks.core.registry import CATEGORIES
from tests.rigs import ROOT

# Each part may import only those in the rows above it.
LAYERS = [
    {"dsp", "core", "flows"},
    {"formats", "signals", "flow"},
    {"net"},
    {"blocks"},
    {"analysis"},
    {"testbench", "batch", "__init__"},
    {"cli"},
    {"hardware", "__main__"},
    {"gui"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
USERS_OF = {
    "PyQt5": {"gui", "hardware"},  # `doctor` tries it.
    "pyqtgraph": {"gui"},
    "sounddevice": {"hardware"},
    "serial": {"hardware"},
    "click": {"cli", "hardware", "gui"},
    "hardware": {"gui"},  # Only for mypy, which knows it by its folder's name.
    **{folder: set() for folder in ("gui", "flows", "tests", "benchmarks")},
}
SOURCES = [
    p for top in ("flowblocks", "gui", "hardware", "flows") for p in (ROOT / top).rglob("*.py")
]


def dotted(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts if parts[0] == "flowblocks" else ("flowblocks", *parts))


def part_of(module):
    return [*module.split("."), ""][1]


def imports(module, source):
    """Every name that it imports, wherever it does, and those it gives `import_module` as text."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield from (arg.value for arg in node.args if isinstance(arg, ast.Constant))


def forbidden(module, source):
    mine = part_of(module)
    for name in imports(module, source):
        library = name.partition(".")[0]
        if library == "flowblocks":
            theirs = part_of(name)
            # What is no part is the package itself or one of its exports, which reach `analysis`.
            rank = RANK.get(theirs, RANK["analysis"])
            if theirs not in (mine, "__version__") and rank >= RANK[mine]:
                yield f"{module} imports {name}"
        elif mine not in USERS_OF.get(library, {mine}):
            yield f"{module} imports {name}"


def test_imports_point_one_way():
    sources = {dotted(path): path.read_text(encoding="utf-8") for path in SOURCES}
    assert not [wrong for item in sources.items() for wrong in forbidden(*item)]


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("dsp.windows", "from flowblocks.core.errors import FlowError"),
        ("core.run", "def late():\n from ..dsp import arrays"),
        ("core.run", "import flowblocks"),
        ("formats.logs", "from flowblocks.blocks.estimation.frame import Frame"),
        ("blocks.frame", "from flowblocks import estimate"),
        ("cli.main", "import_module('flowblocks.gui.shell.window')"),
        ("__init__", "from flowblocks.hardware import checkup"),
        ("hardware.checkup", "from ..gui import theme"),
        ("blocks.frame", "from PyQt5 import QtCore"),
        ("blocks.frame", "import gui.theme"),
    ],
)
def test_a_wrong_import_would_be_noticed(module, line):
    assert len(list(forbidden(f"flowblocks.{module}", line))) == 1


def test_no_modules_import_each_other_in_a_circle():
    sources = {dotted(path): path.read_text(encoding="utf-8") for path in SOURCES}
    needs = {
        module: {m for name in imports(module, source) for m in (name, name.rpartition(".")[0])}
        for module, source in sources.items()
    }
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > len(sources)


def test_every_block_is_an_entry_point_in_a_category():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    points = project["entry-points"]["flowblocks.blocks"].values()
    modules = {point.partition(":")[0] for point in points}
    files = [p for p in SOURCES if p.parent.parent.name == "blocks" and p.parent.name != "base"]
    unlisted = {dotted(p) for p in files if p.stem != "__init__"} - modules
    assert unlisted == {"flowblocks.blocks.sources.array_source"}  # No flow can hold an array.
    assert {module.split(".")[-2] for module in modules} == set(CATEGORIES)


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES]
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
