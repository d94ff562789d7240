"""Describes blocks from their declarations: for the terminal, the manual and editors."""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from flowblocks.core.block import Block
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Switches, switches_of
from flowblocks.core.parameters import facts, record_in
from flowblocks.core.registry import block_class, block_types
from flowblocks.flow import plain_yaml
from flowblocks.flow.migration import VERSION

HEADING = ("parameter", "takes", "default", "meaning")
_WORDS = {float: "number", int: "integer", str: "text", bool: "true or false", Path: "path"}
_BOUNDS = {"ge": ">=", "gt": ">", "le": "<="}
_VARIABLE = {"$ref": "#/$defs/variable"}


def description(kind: type[Block]) -> str:
    """The block's own docstring, with each paragraph on one line."""
    paragraphs = inspect.cleandoc(kind.__doc__ or "").split("\n\n")
    return "\n\n".join(p if "\n " in p or "\n-" in p else " ".join(p.split()) for p in paragraphs)


def signature(kind: type[Block]) -> str:
    """Such as `Samples -> Frames`. Inputs are named where there are several."""
    if not (kind.inputs or kind.output):
        return "as its flow"
    inputs = []
    for name, port in kind.inputs.items():
        text = " or ".join(accepted.__name__ for accepted in port.accepts)
        text = f"{name}: {text}" if len(kind.inputs) > 1 else text
        inputs.append(f"[{text}]" if port.optional else text)
    return f"{', '.join(inputs) or 'source'} -> {kind.output.__name__ if kind.output else 'sink'}"


def parameter_rows(model: type[BaseModel], prefix: str = "") -> Iterator[list[str]]:
    """One row under `HEADING` for each parameter, and for each field of a record."""
    for name, field in model.model_fields.items():
        default = "required" if field.is_required() else _default(field)
        yield [prefix + name, _takes(field), default, field.description or ""]
        if record := record_in(field.annotation):
            yield from parameter_rows(record, f"{prefix}{name}: ")


def _default(field: FieldInfo) -> str:
    value = to_jsonable_python(field.get_default(call_default_factory=True))
    if isinstance(value, float):
        return f"{value:.9g}"
    return "" if value in (None, [], {}, "") else plain_yaml.inline(value)


def _takes(field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, sign in _BOUNDS.items()
        if hasattr(rule, name)
    ]
    text = ", ".join([_type_text(field.annotation), *bounds])
    return f"{text} ({unit})" if (unit := facts(field)["unit"]) else text


def _type_text(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type_text(parts[0])
    if origin is Literal:
        return ", ".join(map(str, parts))
    if origin in (Union, UnionType):
        return " or ".join(_type_text(part) for part in parts if part is not NoneType)
    if origin in (tuple, list):
        return "list" if record_in(annotation) else f"list of {_type_text(parts[0])}"
    return "any value" if annotation is Any else _WORDS.get(annotation, "mapping")


def flow_schema(types: list[str] | None = None) -> dict[str, Any]:
    """A JSON Schema for flows that use these block types, by default all that are installed."""
    definitions: dict[str, Any] = {}
    for name in types or block_types():
        with suppress(FlowError):
            kind = block_class(name)
            where = f"#/$defs/{name}/$defs/{{model}}"
            definitions[name] = kind.parameters().model_json_schema(ref_template=where)
            definitions[name]["description"] = description(kind)
            definitions[name]["properties"]["type"] = {"const": name}
            for switch in switches_of(kind):
                definitions[name]["properties"][switch] = {"$ref": f"#/$defs/switch-{switch}"}
            # A subflow's variables are further settings.
            definitions[name]["additionalProperties"] = "class_for" in vars(kind)
            for record in (definitions[name], *definitions[name].get("$defs", {}).values()):
                for rule in record.get("properties", {}).values():
                    _admit_variables(rule)
    block = {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"anyOf": [{"enum": list(definitions)}, _VARIABLE]}},
        "allOf": [
            {"if": {"properties": {"type": {"const": name}}}, "then": {"$ref": f"#/$defs/{name}"}}
            for name in definitions
        ],
    }
    for switch, rule in Switches.model_json_schema()["properties"].items():
        _admit_variables(rule)
        definitions[f"switch-{switch}"] = rule
    position = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "flowblocks flow",
        "type": "object",
        "required": ["version", "blocks"],
        "additionalProperties": False,
        "properties": {
            "version": {"const": VERSION},
            "title": {"type": "string"},
            "variables": {"type": "object"},
            "blocks": {"type": "object", "additionalProperties": block},
            "connections": {"type": "array", "items": {"type": "string", "pattern": r"->|→|\$\{"}},
            "positions": {"type": "object", "additionalProperties": position},
            "views": {"type": "object", "additionalProperties": {"type": "object"}},
        },
        "$defs": definitions | {"variable": {"type": "string", "pattern": r"^\$\{\w+\}$"}},
    }


def _admit_variables(rule: dict[str, Any]) -> None:
    if "const" not in rule and not rule.get("$ref", "").startswith("#/$defs/switch-"):
        about = ("title", "description", "default", "unit", "live", "file")
        checks = {key: rule.pop(key) for key in list(rule) if key not in about}
        choices = checks["anyOf"] if list(checks) == ["anyOf"] else [checks]
        rule["anyOf"] = [*choices, _VARIABLE]
