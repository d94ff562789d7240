"""Changes the data in a YAML text, and leaves its comments, order and spacing alone."""

import io
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from difflib import SequenceMatcher
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import YAMLError
from yaml import scan

from flowblocks.core.errors import FlowError
from flowblocks.flow import plain_yaml


def rewritten(text: str, change: Callable[[Any], None], keep_comments: bool = False) -> str:
    """The text after `change` has altered its data in place.

    A comment at the end of a line goes with that line. With `keep_comments` it stays in its place.
    """
    held = plain_yaml.parse(text).data
    change(wanted := plain_yaml.unshared(held))
    text = plain_yaml.unpasted(text)
    result = _edited(text, held, wanted)
    if keep_comments and (lifted := _with_lost_comments_lifted(text, result)) != text:
        return _edited(lifted, held, wanted)
    return result


def _edited(text: str, held: Any, wanted: Any) -> str:
    yaml = _styled_like(text)
    with suppress(YAMLError, KeyError), warnings.catch_warnings(action="ignore"):
        yaml.dump(_merged(yaml.load(text), held, wanted), dumped := io.StringIO())
        for result in (_with_layout_of(text, dumped.getvalue()), dumped.getvalue()):
            if _holds(result, wanted):
                return result
    raise FlowError("this change cannot be made without disturbing the text; make it in YAML")


def _with_lost_comments_lifted(text: str, result: str) -> str:
    """The text, in which each comment that the result lacks has a line of its own."""
    lines = text.split("\n")
    tokens = [token for token in scan(text) if token.end_mark.index > token.start_mark.index]
    ends = {token.end_mark.line: token.end_mark.column for token in tokens if token.end_mark.column}
    after = {number: lines[number][end:].strip() for number, end in ends.items()}
    for number, comment in after.items():
        if comment.startswith("#") and result.count(comment) < text.count(comment):
            line = lines[number]
            lines[number] = f"{' ' * _indent(line)}{comment}\n{line[: ends[number]]}"
    return "\n".join(lines)


def _holds(text: str, wanted: Any) -> bool:
    try:
        return bool(plain_yaml.parse(text).data == wanted)
    except FlowError:
        return False


def _styled_like(text: str) -> YAML:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 1 << 16
    key = re.search(r"(?m)^( +)[^\s#-]", text)
    dash = re.search(r"(?m)^connections:.*\n(?:\s*#.*\n|\s*\n)*( *)-", text)
    offset = len(dash[1]) if dash else 2
    yaml.indent(mapping=len(key[1]) if key else 2, sequence=offset + 2, offset=offset)
    yaml.representer.add_representer(
        type(None), lambda writer, _: writer.represent_scalar("tag:yaml.org,2002:null", "null")
    )
    return yaml


def _merged(node: Any, old: Any, new: Any, depth: int = 0) -> Any:
    """`node`, which holds `old`, made to hold `new` with as few changes as may be."""
    if repr(old) == repr(new):
        return node
    if isinstance(new, dict) and isinstance(node, CommentedMap) and old:
        node = _own(node)
        keys = {str(key): key for key in node}
        for key in old.keys() - new.keys():
            del node[keys[key]]
        for place, (key, value) in enumerate(new.items()):
            if key not in old:
                node.insert(min(place, len(node)), key, _fresh(value, depth + 1))
            elif repr(old[key]) != repr(value):
                node[keys[key]] = _merged(node[keys[key]], old[key], value, depth + 1)
        return node
    if isinstance(new, list) and isinstance(node, CommentedSeq) and old and new:
        return _merged_list(_own(node), old, new, depth)
    return _fresh(new, depth)


def _merged_list(node: Any, old: list[Any], new: list[Any], depth: int) -> Any:
    matcher = SequenceMatcher(None, list(map(repr, old)), list(map(repr, new)), autojunk=False)
    for _, first, end, new_first, new_end in reversed(matcher.get_opcodes()):
        common = min(end - first, new_end - new_first)
        for at in reversed(range(first + common, end)):
            del node[at]
        for item in reversed(new[new_first + common : new_end]):
            node.insert(first + common, _fresh(item, depth + 1))
        for n in range(common):
            node[first + n] = _merged(
                node[first + n], old[first + n], new[new_first + n], depth + 1
            )
    return node


def _own(node: Any) -> Any:
    """An anchored node may stand in other places too, which must not change with this one."""
    if not node.anchor.value:
        return node
    twin = CommentedMap(node.items()) if isinstance(node, dict) else CommentedSeq(node)
    if node.fa.flow_style():
        twin.fa.set_flow_style()
    return twin


def _fresh(value: Any, depth: int) -> Any:
    """One line for each block and each chain, and all within them on that line."""
    if not isinstance(value, dict | list):
        return value
    node: Any
    if isinstance(value, dict):
        node = CommentedMap({key: _fresh(item, depth + 1) for key, item in value.items()})
    else:
        node = CommentedSeq([_fresh(item, depth + 1) for item in value])
    if depth > 1:
        node.fa.set_flow_style()
    return node


def _with_layout_of(original: str, dumped: str) -> str:
    """Put back the unchanged lines, and the comments above lines, as they were typed.

    ruamel.yaml evens out spacing, and ties a comment to the entry before it, with which it goes.
    """
    (old, above), (new, _) = _content(original), _content(dumped)
    was, now = (["".join(line.split()) for line in lines] for lines in (old, new))
    result: list[str] = []
    indents: dict[int, int] = {}
    for kind, first, end, new_first, new_end in SequenceMatcher(
        None, was, now, False
    ).get_opcodes():
        before, lines = old[first:end], new[new_first:new_end]
        if "".join(was[first:end]) == "".join(now[new_first:new_end]) and kind != "equal":
            lines = before  # Brackets that were typed over several lines.
        elif len(before) == len(lines):
            indents |= zip(map(_indent, lines), map(_indent, before), strict=True)
            lines = before if kind == "equal" else list(map(_spaced_like, before, lines))
        else:
            lines = [
                " " * indents.get(_indent(line), _indent(line)) + line.lstrip() for line in lines
            ]
        for offset in range(len(before)):
            result += above[first + offset] + lines[offset : offset + 1]
        result += lines[len(before) :]
    return "\n".join(result + above[-1]) + "\n"


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _spaced_like(original: str, line: str) -> str:
    """A line with the original's indent, and its spacing after its key and before its comment."""
    line = " " * _indent(original) + line.lstrip()
    key, comment = re.match(r"(\s*[\w-]+:) +", original), re.search(r" +(# .*)", original)
    if key and line.startswith(f"{key[1]} "):
        line = key[0] + line[len(key[1]) :].lstrip()
    if comment and line.endswith(comment[1]):
        line = line.removesuffix(comment[1]).rstrip() + comment[0]
    return line


def _content(text: str) -> tuple[list[str], list[list[str]]]:
    """The lines that hold data, and the other lines above each of them and after the last."""
    lines: list[str] = []
    above: list[list[str]] = [[]]
    for line in text.removesuffix("\n").split("\n"):
        if re.match(r"\s*(#|$)|---\s*$", line):
            above[-1].append(line)
        else:
            lines.append(line)
            above.append([])
    return lines, above
