"""YAML as plain data with line numbers. Nothing in it is evaluated, and its size is bounded."""

import re
from typing import Any, NamedTuple

import yaml

from flowblocks.core.errors import SECRET_NAME, FlowError

MAX_DEPTH = 20
MAX_VALUES = 50_000
"""Counted with every alias written out."""

_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9]{1,30}",
    "float": r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?",
}
"""As in YAML 1.2. PyYAML's own rules take `1e3` for text, `010` for eight and `no` for false."""

Place = tuple[Any, ...]


class ParsedYaml(NamedTuple):
    """The data, and the line of each key and list item by its path from the top."""

    data: Any
    lines: dict[Place, int]


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (PyYAML's own attribute)
    _depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        if not isinstance(event, yaml.AliasEvent):
            if event.tag not in (None, f"{_TAG}str"):
                raise _error(f"tags such as '{event.tag}' are not allowed; write plain data", event)
            self.anchors.pop(event.anchor, None)  # YAML lets an anchor be set again; PyYAML not.
        if self._depth > MAX_DEPTH:
            raise _too_deep(event)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


class _Dumper(yaml.SafeDumper):
    """Quotes the text that either YAML 1.1 or 1.2 would take for something else."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


for _kind, _pattern in _SCALARS.items():
    for _user in (_Loader, _Dumper):
        _user.add_implicit_resolver(_TAG + _kind, re.compile(rf"(?:{_pattern})\Z"), None)
_Loader.add_constructor(f"{_TAG}int", lambda _, node: int(node.value))


def parse(text: str, file: object = None) -> ParsedYaml:
    """Read one document. Every key is text."""
    text = unpasted(text)
    lines: dict[Place, int] = {}
    try:
        nodes = [node for node in yaml.compose_all(text, _Loader) if node.tag != f"{_TAG}null"]
        if len(nodes) > 1:
            raise _error("holds a second document; remove the '---' before it", nodes[1])
        if not nodes:
            return ParsedYaml(None, lines)
        _survey(nodes[0], (), lines)
        return ParsedYaml(unshared(_Loader("").construct_document(nodes[0])), lines)
    except FlowError as error:
        error.file = file
        raise _discreet(error, text) from None
    except yaml.MarkedYAMLError as error:
        raise _discreet(_syntax_error(error, text, file), text) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        problem = "holds a control character; is it a text file?"
        raise FlowError(problem, file=file, line=line) from None


def inline(value: Any) -> str:
    """Plain data as one line of YAML that `parse` reads back the same."""
    options: dict[str, Any] = {"allow_unicode": True, "sort_keys": False, "width": 1 << 30}
    return str(yaml.dump([value], Dumper=_Dumper, default_flow_style=True, **options)).strip()[1:-1]


def unpasted(text: str) -> str:
    """Without what comes along from a web page: code fences, and no-break spaces as layout."""
    text = re.sub(r"(?m)^```\w*$", "", text)
    layout = r"(?m)^[ \xa0]*(-\xa0+)?([\w-]+:\xa0+)?"
    return re.sub(layout, lambda found: found[0].replace("\xa0", " "), text)


def unshared(data: Any) -> Any:
    """A copy in which what an alias stood for can change without its anchor."""
    if isinstance(data, dict):
        return {key: unshared(value) for key, value in data.items()}
    return [unshared(item) for item in data] if isinstance(data, list) else data


def _survey(node: yaml.Node, place: Place, lines: dict[Place, int]) -> None:
    """Note the lines, and refuse what is too large or ambiguous before it is built."""
    if len(place) > MAX_DEPTH:
        raise _too_deep(node)
    if len(lines) > MAX_VALUES:
        raise _error(f"expands to over {MAX_VALUES} values; use fewer aliases", node)
    if isinstance(node, yaml.SequenceNode):
        for index, item in enumerate(node.value):
            lines[*place, index] = _line(item)
            _survey(item, (*place, index), lines)
    elif isinstance(node, yaml.MappingNode):
        for index, (key, value) in enumerate(node.value):
            if not isinstance(key, yaml.ScalarNode):
                raise _error("a key must be a plain name", key)
            if first := lines.get((*place, key.value)):
                error = _error(f"duplicate key '{key.value}' (also on line {first}); keep one", key)
                error.block = place[1] if place[:1] == ("blocks",) and len(place) > 1 else None
                raise error
            lines[*place, key.value] = _line(key)
            tag = _TAG + ("merge" if key.value == "<<" else "str")
            node.value[index] = yaml.ScalarNode(tag, key.value, key.start_mark), value
            _survey(value, (*place, key.value), lines)


def _syntax_error(error: yaml.MarkedYAMLError, text: str, file: object) -> FlowError:
    problem, mark = error.problem or "", error.problem_mark
    mend = "check the indentation, brackets and quotes"
    rest = text[max(mark.index - 1, 0) :] if mark else ""
    if "'\\t'" in problem:
        mend = "use spaces, not tabs"
    elif "escape" in problem:
        mend = "put a Windows path in 'single quotes'"
    elif "alias" in problem:
        mend = "a '*name' needs its '&name' before it"
    elif rest.startswith("${"):
        mend = "between brackets, a value that holds a variable needs quotes, as in '${name}'"
    elif re.match(r" - *(#|\n|\Z)", rest) and "sequence entries" in problem:
        mend = "put the dash in quotes, as '-'"
    elif error.context_mark and ("flow" in (error.context or "") or "end of stream" in problem):
        mark = error.context_mark  # Where the bracket or quote was opened.
    line = min(mark.line + 1, text.count("\n") + 1) if mark else None
    return FlowError(f"is not valid YAML ({problem}); {mend}", file=file, line=line)


def _discreet(error: FlowError, text: str) -> FlowError:
    """A parser quotes what it stumbles on, as it does on a password that begins with ! or *."""
    line = "".join(text.splitlines()[(error.line or 1) - 1 :][:1])
    if not re.search(rf"{SECRET_NAME}\s*:\s*[!*&]", line):
        return error
    problem = "is not valid YAML; a password or other secret does not belong in it"
    return FlowError(problem, file=error.file, line=error.line)


def _too_deep(where: Any) -> FlowError:
    return _error(f"is nested over {MAX_DEPTH} levels deep; flatten it", where)


def _error(problem: str, where: Any) -> FlowError:
    return FlowError(problem, line=_line(where))


def _line(where: Any) -> int:
    return int(where.start_mark.line) + 1
