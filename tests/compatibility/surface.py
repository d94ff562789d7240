"""The public surface, one fact a line. `python -m tests.compatibility.surface` prints today's."""

import dataclasses
import inspect
import json
from enum import Enum
from typing import Literal, get_args, get_origin

import click
from pydantic_core import to_jsonable_python

import flowblocks
from flowblocks.batch.summary import COLUMNS
from flowblocks.cli.main import flowblocks as root_command
from flowblocks.core.parameters import facts, record_in
from flowblocks.core.registry import block_class, block_types
from flowblocks.flow.catalogue import shipped_flows

_CHUNK = "start utc_ns end join"
_REPORTS = f"{_CHUNK} time status valid synchronised stamp"
_UNCERTAINTIES = "phasor_uncertainty frequency_uncertainty rocof_uncertainty"
MEMBERS = {
    "Result": "time phasor frequency rocof valid status harmonic events "
    f"component_frequency component_phasor component_order {_UNCERTAINTIES} to_pandas plot",
    "Collector": "stream data time result",
    "Graph": "add connect set block blocks title",
    "Run": "run check tap set stop paused streams seconds load",
    "FlowError": "problem file line block parameter",
    "RunError": "problem block",
    "Block": "configure start process finish stop notify name inputs output",
    "Source": "open produce live",
    "Composite": "wire",
    "Port": "accepts optional",
    "Samples": f"{_CHUNK} values marks with_values",
    "Frames": f"{_REPORTS} values offset turns level",
    "Phasors": f"{_REPORTS} phasor frequency rocof dc residual component_frequency "
    "component_phasor component_order events " + _UNCERTAINTIES,
    "Readings": f"{_REPORTS} values",
    "Stream": "sample_rate channels names latency duration disciplined quantities truth framed",
    "Channel": "name unit calibrated waveform responses",
    "Quantity": "name unit",
}
"""What docs/python.md promises of each class; the rest is internal."""
_NOT_MADE_BY_USERS = {"Result", "Record", "Mark", "Status"}
_HANDED_ON = ("framing", "provenance", "chosen_latency")
"""Internal fields of `Stream`, which `replace` keeps."""
_BOUNDS = {"ge": ">=", "gt": ">", "le": "<="}


def surface():
    lines = [*_python(), *_command("flowblocks", root_command)]
    for name in block_types():
        lines += _block(f"block {name}", block_class(name))
    lines += [f"flow {name}" for name in shipped_flows()]
    return lines + [f"batch summary column {n} {name}" for n, name in enumerate(COLUMNS)]


def _python():
    for name in flowblocks.__all__:
        export = getattr(flowblocks, name)
        yield f"python {name}"
        if name not in _NOT_MADE_BY_USERS:
            yield from _arguments(f"python {name}", export)
        if inspect.isclass(export) and issubclass(export, Enum):
            yield from (f"python {name}.{bit.name} = {bit.value}" for bit in export)
        if inspect.isclass(export):
            bases = [base for base in export.__mro__[1:] if _is_known(base)]
            yield from (f"python {name} is a {base.__name__}" for base in bases[:1])
        for member in MEMBERS.get(name, "").split():
            if _has(export, member):
                yield f"python {name}.{member}"
            if inspect.isroutine(method := getattr(export, member, None)):
                yield from _arguments(f"python {name}.{member}", method)


def _is_known(kind):
    return kind.__name__ in flowblocks.__all__ or kind in (ValueError, RuntimeError)


def _has(kind, member):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    setters = (getattr(kind, name, None) for name in ("__init__", "configure"))
    assigned = [n for f in setters for n in getattr(getattr(f, "__code__", None), "co_names", ())]
    return hasattr(kind, member) or member in [*assigned, *(field.name for field in fields)]


def _arguments(owner, function):
    arguments = [a for a in inspect.signature(function).parameters.values() if a.name != "self"]
    for place, argument in enumerate(arguments):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            yield f"{owner} ({'*' if argument.kind == argument.VAR_POSITIONAL else '**'})"
        elif argument.name not in _HANDED_ON:
            where = "keyword" if argument.kind == argument.KEYWORD_ONLY else place
            default = (
                "required" if argument.default is argument.empty else f"= {argument.default!r}"
            )
            yield f"{owner} ({where}:{argument.name}) {default}"


def _command(owner, command):
    yield f"command {owner}"
    for place, option in enumerate(command.params):
        names = [*option.opts, *option.secondary_opts]
        for name in names if isinstance(option, click.Option) else [f"<{place}>"]:
            this, info = f"command {owner} {name}", option.to_info_dict()
            yield f"{this} required" if option.required else f"{this} = {_text(info['default'])}"
            yield f"{this} takes {'nothing' if info.get('is_flag') else 'a value'}"
            if option.multiple or option.nargs == -1:
                yield f"{this} repeats"
            yield from (f"{this} takes {c}" for c in getattr(option.type, "choices", ()))
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from _command(f"{owner} {name}", command.get_command(context, name))


def _block(owner, kind):
    yield owner
    if kind.output:
        yield f"{owner} gives {kind.output.__name__}"
    for place, (name, port) in enumerate(kind.inputs.items()):
        this = f"{owner} input:{place}:{name}"
        yield f"{this} {'optional' if port.optional else 'required'}"
        yield from (f"{this} takes {chunk.__name__}" for chunk in port.accepts)
    yield from _parameters(f"{owner} ", kind.parameters())


def _parameters(prefix, model):
    for name, field in model.model_fields.items():
        this = prefix + name
        yield f"{this} required" if field.is_required() else f"{this} = {_text(field.default)}"
        yield from (f"{this} takes {each}" for each in _takes(field.annotation))
        for rule in field.metadata:
            yield from (
                f"{this} {s} {getattr(rule, n):g}" for n, s in _BOUNDS.items() if hasattr(rule, n)
            )
        if unit := facts(field)["unit"]:
            yield f"{this} in {unit}"
        if record := record_in(field.annotation):
            yield from _parameters(f"{this}.", record)


def _takes(annotation):
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return parts
    if origin in (tuple, dict):
        return [origin.__name__]
    if origin:
        return [each for part in parts for each in _takes(part)]
    return [annotation.__name__] if inspect.isclass(annotation) else []


def _text(default):
    return json.dumps(to_jsonable_python(default, fallback=lambda _: None), ensure_ascii=False)


if __name__ == "__main__":
    print(*surface(), sep="\n")
