"""A flow's variables. `${name}` is replaced by a value, once; nothing is evaluated."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import PydanticSerializationError, to_jsonable_python

from flowblocks.core.errors import FlowError, suggest
from flowblocks.core.text import MAX_BYTES
from flowblocks.flow import plain_yaml

MAX_VARIABLES = 200
_NAME = re.compile(r"[^\W\d_]\w*")
_USE = re.compile(r"\$\$\{|\$\{([^{}]*)(\}?)")
"""An escape, or a use, which may lack its closing brace."""
_AS_TEXT = "for the text '${' itself, write '$${'"


def declared(name: str, written: Any) -> Any:
    """The value that a line of `variables:` gives."""
    if not _NAME.fullmatch(name):
        raise FlowError(f"'{name}' cannot be a variable; use a letter, then letters, digits or '_'")
    if used := names_in(written):
        raise FlowError(f"variable '{name}' cannot use '${{{used[0]}}}'; write its value out")
    return Substitution({})(written)


def overridden(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The declared values, with the given ones in their place as plain data."""
    values = dict(defaults)
    for name, value in given.items():
        if name not in defaults:
            raise FlowError(f"declares no variable '{name}'; {suggest(name, defaults)}")
        if isinstance(value, Typed):
            value = value.like(defaults[name])
        try:
            values[name] = to_jsonable_python(value, fallback=lambda array: array.tolist())
        except (AttributeError, PydanticSerializationError):
            raise FlowError(f"variable '{name}' must be plain data, not {value!r:.60}") from None
    return values


class Typed(str):
    """A value as a user typed it: text if the variable holds text, and otherwise YAML."""

    def like(self, default: Any) -> Any:
        """What it means for a variable that is declared with this value."""
        if isinstance(default, str) or self == "-":
            return str(self)
        try:
            return plain_yaml.parse(self).data
        except FlowError as error:
            raise FlowError(f"the value {str(self)!r:.60} {error.problem}") from None


class Substitution:
    """Fills in the uses of a flow's variables, up to a limit on what they expand to in all."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values
        self._sizes = {name: len(str(value)) for name, value in values.items()}
        self._room = MAX_BYTES

    def __call__(self, data: Any) -> Any:
        """A use that stands alone keeps its value's type; within other text it becomes text."""
        if isinstance(data, dict):
            return {_USE.sub(self._text, key): self(value) for key, value in data.items()}
        if isinstance(data, list):
            return [self(item) for item in data]
        if not isinstance(data, str):
            return data
        alone = _USE.fullmatch(data)
        return self._value(alone) if alone else _USE.sub(self._text, data)

    def _value(self, use: re.Match[str]) -> Any:
        name, closed = use.groups()
        if name is None:
            return "${"
        if not closed or not _NAME.fullmatch(name):
            raise FlowError(f"write a variable as '${{name}}', with no arithmetic; {_AS_TEXT}")
        if name not in self._values:
            mend = f"declare it under 'variables:', or {_AS_TEXT}"
            mend = suggest(name, self._values) if self._values else mend
            raise FlowError(f"there is no variable '{name}'; {mend}")
        self._room -= self._sizes[name]
        if self._room < 0:
            raise FlowError(f"its variables expand to over {MAX_BYTES // 1024} kB; shorten them")
        return self._values[name]

    def _text(self, use: re.Match[str]) -> str:
        value = self._value(use)
        if value is None or isinstance(value, dict | list):
            raise FlowError(f"'{use[0]}' is no text or number, so it must stand alone")
        return str(value).lower() if isinstance(value, bool) else str(value)


def names_in(data: Any) -> list[str]:
    """The variables that a value uses."""
    return [use[1] for text in _texts(data) for use in _USE.finditer(text) if use[1] is not None]


def escaped(data: Any) -> Any:
    """What to write in a flow for it to read back as `data`."""
    if isinstance(data, dict):
        return {escaped(key): escaped(value) for key, value in data.items()}
    if isinstance(data, list):
        return [escaped(item) for item in data]
    return data.replace("${", "$${") if isinstance(data, str) else data


def _texts(data: Any) -> Iterator[str]:
    if isinstance(data, str):
        yield data
    elif isinstance(data, dict | list):
        for item in [*data, *data.values()] if isinstance(data, dict) else data:
            yield from _texts(item)
