"""What a block is."""

import inspect
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, get_args, get_type_hints

from pydantic.fields import FieldInfo

from flowblocks.core.chunks import Chunk, Samples
from flowblocks.core.errors import FlowError
from flowblocks.core.files import Claim
from flowblocks.core.parameters import Parameterised, facts
from flowblocks.core.stdio import STANDARD
from flowblocks.core.streams import Stream


class Port(NamedTuple):
    """An input: the stream types that it takes, and whether it may stay unconnected."""

    accepts: tuple[type[Chunk], ...]
    optional: bool = False


class Block(Parameterised):
    """One step of a flow, with any number of inputs and at most one output.

    Declare parameters with `param` and write `process`: its arguments name and type the inputs,
    and its return type is the output's (`None` for a sink). A run calls `configure`, `start`,
    `process` many times, `finish` and `stop`, all on one thread.
    """

    type_name: ClassVar[str]
    """The `type` in a flow; by default the class name in snake case."""
    inputs: ClassVar[Mapping[str, Port]] = {}
    output: ClassVar[type[Chunk] | None] = None
    serves_live: bool = False
    """Others wait on this block, so recorded sources are by default paced and stamped from now."""
    plays: ClassVar[bool] = False
    """It drives an output, so only the user may start it. Its `surplus` paces the run."""
    aligns_inputs: ClassVar[bool] = True
    """If False, inputs may differ in rate and numbering: `process` gets each chunk as it comes,
    with None for the other inputs."""
    shareable: ClassVar[bool] = False
    """Its output follows from its settings and inputs alone, and it does nothing else. So where
    composites on one wire each have such a part, one runs for them all."""

    name = ""
    """The block's name in its graph."""
    in_live_run = False
    """Set by the run before `start`: a source is live, so what is written cannot be made again."""
    claim = Claim()
    """Set by the run before `start`: which files it may replace."""
    on_notice: Callable[[str, str], None] | None = None
    _flow_folder = Path()
    __running = False
    __facts: object = None
    __told: frozenset[str] = frozenset()

    def __init_subclass__(cls) -> None:
        for name, declared in vars(cls).items():
            inherited = getattr(super(cls, cls), name, declared)
            if isinstance(declared, FieldInfo) and (
                name == "type" or not isinstance(inherited, FieldInfo)
            ):
                raise TypeError(f"{cls.__name__}: '{name}' is taken; rename that parameter")
        if "type_name" not in vars(cls):
            cls.type_name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()
        if "process" in vars(cls) and "inputs" not in vars(cls):
            cls.inputs, cls.output = _ports(cls.process)

    def configure(self, *streams: Any, **_: Any) -> Stream | None:
        """Given each input's `Stream` (None if unconnected), design, reset and describe the output.

        Raise `FlowError` for what cannot work. Change nothing outside the block: this is also how
        a flow is checked. It is called again mid-run if a parameter or an input's stream changes.
        """
        first: Stream = streams[0]
        return first

    def start(self) -> None:
        """Take hold of files, ports and the like."""

    def process(self, *chunks: Any, **_: Any) -> Any:
        """Take one chunk an input, all covering the same items, and return what is ready.

        With samples beside reports, it takes the reports (perhaps none) whose instants lie among
        those samples. What is ready is a chunk, None, or an iterator of chunks. How the input is
        cut must not matter.
        """
        raise NotImplementedError(f"{type(self).__name__} has no process method")

    def surplus(self) -> float:
        """For a block that `plays`: seconds until its device wants more."""
        return 0.0

    def finish(self) -> Any:
        """The input has ended: return what is still held back, as `process` would."""

    def stop(self) -> None:
        """Flush and let go. Called once `start` was tried, however the run ends."""

    def notify(self, text: str, level: int = logging.WARNING) -> None:
        """Tell the user something without stopping the run. `level` is for when it is logged."""
        if self.on_notice:
            self.on_notice(self.name, text)
        else:
            logging.getLogger("flowblocks").log(level, "%s: %s", self.name or self.type_name, text)

    def notify_once(self, text: str, topic: str = "") -> None:
        """The same, unless this run has had that text already, or another on that `topic`."""
        if (topic or text) not in self.__told:
            self.__told |= {topic or text}
            self.notify(text)

    def keeps_state(self, *facts: object) -> bool:
        """For `configure`: whether a run is under way, and these facts are as they were last time.

        If not, begin anew; `notify_once` does so too.
        """
        before, self.__facts = self.__facts, facts
        if self.__running and before == facts:
            return True
        self.__told = frozenset()
        return False

    def set_running(self, running: bool) -> None:
        """Called by the run, before `start` and after `stop`."""
        self.__running, self.__told = running, frozenset()

    def files(self, access: str) -> list[Path]:
        """The files that the block will `read` or `write`, once configured."""
        paths = (getattr(self, name) for name in self.path_parameters(access))
        return [path for path in paths if path is not None]

    @classmethod
    @cache
    def path_parameters(cls, *accesses: str) -> tuple[str, ...]:
        """Names of the parameters that are files with any of these kinds of access."""
        fields = cls.parameters().model_fields
        return tuple(name for name, field in fields.items() if facts(field)["file"] in accesses)

    @classmethod
    def class_for(cls, settings: Mapping[str, Any], folder: Path) -> type["Block"]:
        """The class that takes these settings: this one, unless a file declares more of them."""
        return cls

    def require_changeable(self, parameter: str, value: Any) -> None:
        """Refuse a change that a run cannot make."""
        if not facts(self.parameters().model_fields[parameter])["live"]:
            raise FlowError("cannot change during a run; stop it first", parameter=parameter)

    def assign(self, settings: Mapping[str, Any], folder: Path | None = None) -> None:
        """Replace all the settings, with relative paths resolving against `folder`."""
        self._take_settings(settings)
        self._flow_folder = self._flow_folder if folder is None else folder
        for name in self.path_parameters("read", "write"):
            if (path := getattr(self, name)) not in (None, STANDARD):
                setattr(self, name, self._flow_folder / path.expanduser())


class Source(Block):
    """Where samples come from. Write `configure`, which takes no streams, and `produce`."""

    output: ClassVar[type[Chunk] | None] = Samples
    live: bool = False
    """A device, which keeps its own pace."""
    examines_itself: ClassVar[bool] = False
    """It gives the nominal frequency and marks clipping. Otherwise the run has those found."""

    paced = False
    """Set by the run: chunks should be short (about 20 ms) so that changes show at once."""
    awaited = False
    """Set before `open`: a client or a window waits on each chunk. Otherwise a device may gather
    longer ones, which cost less."""
    stop_was_asked = False
    """Set by the run, from any thread: an `open` that waits should return now."""
    device_name = ""
    """For displays: what is being read."""
    trouble = ""
    """For displays: why no samples are coming, while that is so."""

    def open(self) -> None:
        """Called before `configure` in a run, but not in a check: learn what only the device knows.

        `stop` follows even if this raises.
        """

    def produce(self) -> Iterator[Chunk | Stream | None]:
        """Yield chunks to the end. A live source yields None after waiting 50 ms in vain.

        One whose stream changes yields the new one, which `configure` must give from then on.
        """
        raise NotImplementedError(f"{type(self).__name__} has no produce method")


def _ports(process: Callable[..., Any]) -> tuple[dict[str, Port], type[Chunk] | None]:
    hints = get_type_hints(process)
    arguments = list(inspect.signature(process).parameters.values())[1:]
    inputs = {
        argument.name: Port(
            _chunk_types(hints.get(argument.name, Samples)), argument.default is None
        )
        for argument in arguments
    }
    return inputs, next(iter(_chunk_types(hints.get("return", Samples))), None)


def _chunk_types(annotation: Any) -> tuple[type[Chunk], ...]:
    if isinstance(annotation, type) and issubclass(annotation, Chunk):
        return (annotation,)
    return tuple(kind for part in get_args(annotation) for kind in _chunk_types(part))
