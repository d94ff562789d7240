"""Keeps a run in step with the flow that is being edited, and spares the files that are there."""

import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from pathlib import Path

from flowblocks.core.composite import FlatGraph
from flowblocks.core.errors import FlowError
from flowblocks.core.graph import Graph

from ..editor.document import Document
from .lineage import as_calibrated, connected_part, of_type
from .messages import Message, MessageQueue
from .scene import Scene
from .session import Session, SourceRecorder

_TYPING_PAUSE = 0.6
_LEAD_IN = 0.3
"""Seconds played before the time that is sought, so that there are reports to show at it."""
_REMEMBERED_NOTICES = 100


def existing_outputs(graph: Graph) -> dict[str, list[Path]]:
    """By the block that writes them, named as in `meter.log` within a subflow."""
    blocks = FlatGraph(graph).blocks
    found = {name: list(filter(Path.is_file, b.files("write"))) for name, b in blocks.items()}
    return {name: paths for name, paths in found.items() if paths}


def cost_of_running(graph: Graph) -> str:
    """What a run would do to files that exist, such as `overwrites log.csv`; empty if nothing.

    A device's log that is to be continued loses nothing by a restart.
    """
    blocks, live, costs = FlatGraph(graph).blocks, has_device(graph), []
    for name, paths in existing_outputs(graph).items():
        if not getattr(blocks[name], "append", False):
            costs.append(f"moves {listed(paths)} aside" if live else f"overwrites {listed(paths)}")
        elif not live:
            costs.append(f"adds to {listed(paths)}")
    return " and ".join(costs)


def has_device(graph: Graph) -> bool:
    """Whether a source is live, so that what it gives cannot be had again."""
    return any(getattr(block, "live", False) for block in FlatGraph(graph).blocks.values())


def players(graph: Graph) -> set[tuple[str, object]]:
    """The blocks that would make sound, each with its device."""
    blocks = FlatGraph(graph.in_effect()).blocks
    return {(name, getattr(b, "device", None)) for name, b in blocks.items() if b.plays}


def listed(paths: Iterable[Path]) -> str:
    """For a message."""
    return ", ".join(map(str, paths))


class LiveBench:
    """All of it is called from the window's thread, and none of it waits."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.scene = Scene()
        self.messages = MessageQueue()
        self.session: Session | None = None
        self.realtime = True
        self.paused = False
        self.problem: BaseException | None = None
        """Why the flow, as it stands, is not what runs."""
        self._question: Message | None = None
        self._wanted = self._previewing = False
        self._followed = -1
        self._left_out: dict[str, list[Path]] = {}
        """Blocks that are not in the run, with the files that they would have overwritten."""
        self._heard: set[tuple[str, str]] = set()

    @property
    def running(self) -> bool:
        """Also while paused."""
        return bool(self.session and self.session.running)

    @property
    def recorder(self) -> SourceRecorder | None:
        """Set while recording."""
        return self.session.recorder if self.session else None

    def standing(self) -> Message | None:
        """What must stay in sight until it is dealt with."""
        if problem := self.document.error or self.problem:
            still = " — The run goes on as it was." if self.running else ""
            return Message("error", f"{problem}{still}")
        spared = listed(chain(*self._left_out.values()))
        if spared and self.running and not self._previewing and not self._question:
            text = f"This run writes nothing to {spared}, which already exists."
            return Message("note", text, ("Overwrite", self.restart))
        return self._question

    def begin(self) -> None:
        """Turn afresh to the flow, and run it unless that would overwrite a file."""
        self.stop()
        self.scene.forget_choices()
        self.scene.begin(Graph())
        self.realtime, self.problem, self._wanted = True, None, True
        self._follow()

    def preview(self) -> None:
        """Run for the views alone until `end_preview` or `stop`: nothing is logged or served."""
        self.stop()
        self._wanted = self._previewing = True
        self._follow()

    def end_preview(self) -> None:
        """Take up the run that gave way. A device's log is only moved aside, so nobody is asked."""
        self.begin()
        if self._question and has_device(connected_part(self.document.fresh_graph())):
            self.restart()

    def run(self) -> None:
        """Resume, or start afresh."""
        if self.paused and self.running:
            self.pause(False)
        else:
            self.restart()
            if not (self.running or self.problem or self.document.error or self.scene.graph.blocks):
                self.messages.post("note", "There is nothing to run: add a source, or enable one.")

    def restart(
        self, begin: float | None = None, hold_at: float = math.inf, sparing: bool = False
    ) -> None:
        """Start a new run, with its recordings played from `begin`.

        It overwrites the flow's outputs, unless `sparing` leaves out the blocks that would.
        """
        self._wanted, self._followed = True, self.document.flow_revision
        self.problem = self._question = None
        if self.document.error:
            return
        self._left_out = (
            existing_outputs(connected_part(self.document.fresh_graph())) if sparing else {}
        )
        if begin is None:
            self._heard = set()
        graph = self._runnable()
        files = of_type(graph, "file_source")
        self._end_session()
        self.paused = hold_at < math.inf
        self.realtime |= self.paused or not files
        if not graph.blocks:  # A flow that is being built has no source at first.
            self.scene.begin(graph)
            return
        try:
            self.session = Session(
                graph,
                realtime=self.realtime,
                on_notice=self._notice if begin is None else self._notice_once,
                begins={} if begin is None else dict.fromkeys(files, begin),
                hold_at=hold_at,
                after=self.session,
            )
        except FlowError as error:
            self.problem = error
        self.scene.begin(graph)
        self.scene.pinned = hold_at

    def _runnable(self) -> Graph:
        graph = self.document.fresh_graph()
        without = {name.partition(".")[0] for name in self._left_out}
        if self._previewing:
            without |= {name for name, block in graph.blocks.items() if block.output is None}
            without |= {name.partition(".")[0] for name, _ in players(graph)}
        return connected_part(graph, without)

    def _notice(self, block: str, text: str) -> None:
        if self.scene.played and len(self._heard) < _REMEMBERED_NOTICES:
            self._heard.add((block, text))
        self.messages.notice(block, text)

    def _notice_once(self, block: str, text: str) -> None:
        """A seek opens the file anew, and what there is to say of that has been said."""
        if (block, text) not in self._heard:
            self._notice(block, text)

    def seek(self, seconds: float, hold: bool) -> None:
        """Go to a time in the flow's recordings, and pause there or play on."""
        begin, hold_at = max(0.0, seconds - _LEAD_IN), seconds if hold else math.inf
        self._restart_if_harmless(partial(self.restart, begin, hold_at))

    def pause(self, paused: bool) -> None:
        """Hold a recording. With a device only the views are held, and measuring goes on."""
        if self.session and self.running:
            session, scene, self.paused = self.session, self.scene, paused
            scene.pinned = scene.instant if paused and scene.probes else math.inf
            if paused and session.keeps_own_pace:
                scene.probes = {name: probe.frozen() for name, probe in session.probes.items()}
                return
            session.hold_at = scene.pinned if scene.played else math.inf
            session.run.paused = paused and session.hold_at == math.inf

    def stop(self) -> None:
        """End the run; edits start none until `run`."""
        self._wanted, self._previewing, self._question = False, False, None
        self._end_session()

    def _end_session(self) -> None:
        self.paused = False
        self.stop_recording()
        if self.session:
            self.session.stop()

    def record(self, path: Path) -> None:
        """Write the source of the waveform that is shown to a WAV file, with its calibration."""
        if self.session and self.running:
            block = as_calibrated(self.scene.graph, self.scene.source())
            self.session.recorder = SourceRecorder(block, path, self.messages.notice)

    def stop_recording(self) -> None:
        """Close the file, and say where it is."""
        if self.session and (recorder := self.session.recorder):
            recorder.close()
            self.session.recorder = None
            if recorder.failure:
                self.messages.post("error", f"Recording stopped: {recorder.failure}")
            elif recorder.seconds:
                self.messages.post("note", f"Recorded {recorder.seconds:.1f} s to {recorder.path}")

    def poll(self) -> None:
        """Take in what the run has done, and pass on the edits since the last call."""
        if session := self.session:
            self._hear_from(session)
        changing = self.running and session and session.changing
        typing = time.monotonic() - self.document.typed_at < _TYPING_PAUSE
        if self._followed != self.document.flow_revision and not changing and not typing:
            self._follow()

    def _hear_from(self, session: Session) -> None:
        running = session.running  # First, so that a run that has ended is shown with its end.
        if session.graph is self.scene.graph and not (self.paused and session.keeps_own_pace):
            self.scene.probes = session.probes
        if session.failure:
            self.problem, session.failure = session.failure, None
        if session.recorder and session.recorder.closed:
            self.stop_recording()
        if outcome := session.settle():
            made, refusals = outcome
            self.problem = next(iter(refusals), self.problem)
            if made and refusals:  # What was refused may have needed one of the others first.
                self._followed = -1
        self.paused &= running
        self.scene.settle_instant()
        ended = self._wanted and not self._question
        over = "failed" if self.problem else "ended" if ended else "stopped"
        self.scene.held = "paused" if self.paused else "" if running else over

    def _follow(self) -> None:
        self._followed = self.document.flow_revision
        if self.document.error:
            return
        self.problem = self._question = None
        if self.session and self.running:
            changes = self.session.changes_to(self._runnable())
            if changes is not None:
                self.session.change(changes)
                return
        if self._wanted:
            self._restart_if_harmless(self.restart)

    def _restart_if_harmless(self, restart: Callable[..., None]) -> None:
        """An example is there to be looked at, so its log does not hold up an edit."""
        graph = connected_part(self.document.fresh_graph())
        sparing = self._previewing or (self.document.example and not has_device(graph))
        cost = "" if sparing else cost_of_running(graph)
        cost = cost or ("ends the recording" if self.recorder else "")
        heard = players(self.session.graph) if self.session and self.running else set()
        if players(self._runnable()) - heard:
            cost = " and ".join(filter(None, ["plays sound", cost]))
        if not cost:
            restart(sparing=sparing)
            return
        if self.running:
            text, button = f"This takes effect at a restart, which {cost}.", "Restart"
        else:
            text, button = f"Running this flow {cost}.", "Run"
        self._question = Message("warning", text, (button, restart))
