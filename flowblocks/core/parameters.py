"""Parameters, declared once for validation, forms, reference pages and the JSON Schema."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    create_model,
    field_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from flowblocks.core.errors import FlowError, suggest

Model = TypeVar("Model", bound=BaseModel)
Overrule = Callable[[Any, Mapping[str, Any]], str]
"""Says what keeps a parameter from having its effect; empty if nothing does. It is given the
block, and the `Stream` of each connected input, or None where that is not yet known."""


@dataclass(frozen=True)
class _Overruled:
    rule: Overrule


def param(
    default: Any = ...,
    help: str = "",
    *,
    unit: str = "",
    min: float | None = None,
    above: float | None = None,
    max: float | None = None,
    live: bool = True,
    file: Literal["read", "write"] | None = None,
    overruled: Overrule | None = None,
) -> Any:
    """Declare a parameter of the annotated type; a default of `...` makes it required.

    `live=False` marks one that cannot change during a run. `file` marks a `Path`, which resolves
    against the flow's folder and is guarded against an output overwriting an input.
    `overruled`, such as `only_with("kind", "comb")`, lets a form say when it has no effect.
    Where the default is None or empty, end `help` with its meaning: "...; by default all."
    """
    extra: dict[str, Any] = {"unit": unit, "live": live and not file, "file": file}
    field = Field(default, description=help, ge=min, gt=above, le=max, json_schema_extra=extra)
    if overruled:
        field.metadata.append(_Overruled(overruled))
    return field


def only_with(name: str, *values: object) -> Overrule:
    """It has no effect unless that input is connected, or that parameter is set, or is one of
    these values."""

    def rule(block: Any, inputs: Mapping[str, Any]) -> str:
        if name in block.inputs:
            return "" if name in inputs else f"Unused until the input {name} is connected"
        value = getattr(block, name)
        if values:
            return "" if value in values else f"Unused while {name} is {value}"
        return "" if _is_set(block, name) else f"Unused without {name}"

    return rule


def overridden_by(name: str) -> Overrule:
    """It has no effect once that input is connected, or that parameter is set."""

    def rule(block: Any, inputs: Mapping[str, Any]) -> str:
        if name in block.inputs:
            return f"Overridden by the input {name}" if name in inputs else ""
        return f"Overridden by {name}" if _is_set(block, name) else ""

    return rule


def _is_set(block: Any, name: str) -> bool:
    """An SNR of 0 dB is set, and a depth of 0 is not."""
    value = getattr(block, name)
    may_be_absent = block.parameters().model_fields[name].default is None
    return value is not None and value is not False if may_be_absent else bool(value)


def overruled_in(block: "Parameterised", inputs: Mapping[str, Any]) -> dict[str, str]:
    """Why each parameter that has no effect at present has none."""
    return {
        name: reason
        for name, field in block.parameters().model_fields.items()
        for mark in field.metadata
        if isinstance(mark, _Overruled) and (reason := mark.rule(block, inputs))
    }


def meaning_when_unset(field: FieldInfo) -> str:
    """What a parameter with no value of its own stands for, as its help says."""
    text = field.description or ""
    found = re.search(r"(?i)\b(\w+) by default\.|\bby default,? (.+?)(?:\.$|\. |;|$)", text)
    if not found:
        return "none"
    return found[1].lower() if found[1] else found[2]


def facts(field: FieldInfo) -> dict[str, Any]:
    """The `unit`, `live` and `file` that `param` was given."""
    extra = field.json_schema_extra
    return {"unit": "", "live": True, "file": None} | (extra if isinstance(extra, dict) else {})


class Record(BaseModel):
    """A parameter's value with fields of its own, each declared with `param`."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_stray_bool(cls, value: Any, info: ValidationInfo) -> Any:
        """Pydantic would take `true` for the number 1."""
        if isinstance(value, bool):
            field = cls.model_fields[str(info.field_name)]
            if not _admits_bool(field.annotation):
                raise ValueError(f"expects no true or false here; {_hint(field)}")
        return value


class Parameterised:
    """Takes its declared parameters as keywords, checks them, and holds them as attributes."""

    def __init__(self, **settings: Any) -> None:
        self._take_settings(settings)

    @classmethod
    @cache
    def parameters(cls) -> type[Record]:
        """The declarations as a pydantic model: see its `model_fields` and JSON Schema."""
        fields: dict[str, Any] = {}
        for base in reversed(cls.__mro__):
            declared = {k: v for k, v in vars(base).items() if isinstance(v, FieldInfo)}
            hints = get_type_hints(base) if declared else {}
            fields |= {name: (hints.get(name, Any), field) for name, field in declared.items()}
        return create_model(cls.__name__, __base__=Record, **fields)

    def settings(self) -> dict[str, Any]:
        """The parameters that were given, as plain data."""
        return self.__values.model_dump(mode="json", exclude_unset=True)

    def given(self) -> dict[str, Any]:
        """The parameters that were given, as checked values."""
        stated = self.__values.model_fields_set
        return {name: value for name, value in vars(self.__values).items() if name in stated}

    def _take_settings(self, settings: Mapping[str, Any]) -> None:
        self.__values = validate(self.parameters(), settings)
        self._hold_parameters(self.__values)

    def _hold_parameters(self, values: Record) -> None:
        vars(self).update(vars(values))


def validate(model: type[Model], settings: Mapping[str, Any]) -> Model:
    """Check settings against declarations; the first mistake becomes a `FlowError`."""
    settings = dict(settings)
    for name, value in settings.items():
        # A number in quotes, where there is a choice of them.
        if isinstance(value, str) and (field := model.model_fields.get(name)):
            settings[name] = {str(c): c for c in _choices(field.annotation)}.get(value, value)
    try:
        return model.model_validate(settings)
    except ValidationError as invalid:
        # A misspelt name also shows as a missing one, and the spelling is the better lead.
        first = min(invalid.errors(), key=lambda e: e["type"] not in _UNKNOWN)
        raise _explain(model, first) from None


_UNKNOWN = ("extra_forbidden", "invalid_key")


def _admits_bool(annotation: Any) -> bool:
    return annotation in (bool, Any) or any(map(_admits_bool, get_args(annotation)))


def _explain(model: type[BaseModel], error: ErrorDetails) -> FlowError:
    path = error["loc"]
    owner, field = _find(model, path)
    inner = [
        f"item {part + 1}" if isinstance(part, int) else f"'{part}'"
        for part in path[1:]
        if isinstance(part, int) or (owner is not model and part in owner.model_fields)
    ]
    given = error["input"]
    if error["type"] in _UNKNOWN:
        problem = f"unknown parameter '{path[-1]}'; {suggest(path[-1], owner.model_fields)}"
        if str(path[-1]).isdigit() and given in (None, path[-1]):
            problem = f"stray '{path[-1]}'; write decimals with a point, not a comma"
    elif error["type"] == "missing":
        problem = f"is required; {_hint(field)}"
    elif error["type"] == "literal_error" and field and (choices := _choices(field.annotation)):
        problem = f"cannot be {given!r:.60}; {suggest(given, choices)}"
    elif error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    else:
        wanted = error["msg"].split(", unable")[0].replace("Input should", "should")
        wanted = wanted.replace("a valid tuple", "a list").split(" or instance of")[0]
        problem = f"{wanted}, not {given!r:.60}; {_hint(field)}"
    return FlowError(": ".join([*inner, problem]), parameter=str(path[0]) if path else None)


def _find(
    model: type[BaseModel], path: tuple[int | str, ...]
) -> tuple[type[BaseModel], FieldInfo | None]:
    """The innermost record and field that an error's path leads to."""
    field = None
    for part in path:
        if isinstance(part, str):
            model = (field and record_in(field.annotation)) or model
            field = model.model_fields.get(part, field)
    return model, field


def record_in(annotation: Any) -> type[BaseModel] | None:
    """The record type in an annotation such as `tuple[Tone, ...]`, if there is one."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(record_in, get_args(annotation))), None)


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _hint(field: FieldInfo | None) -> str:
    if field is None or not field.description:
        return "see `flowblocks blocks TYPE`"
    unit = facts(field)["unit"]
    return f"it means: {field.description.rstrip('.')}" + (f" ({unit})" if unit else "")
