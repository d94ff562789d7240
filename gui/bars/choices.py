"""The choice of wires and channels that the views show."""

from collections.abc import Mapping

from PyQt5.QtWidgets import QHBoxLayout, QMainWindow, QToolBar, QWidget

from flowblocks.core.chunks import Phasors, Readings, Samples

from ..live.lineage import giving
from ..live.scene import Scene
from ..widgets import Bar, Choice, Label, packed, type_scale


class Choices(Bar):
    """A choice with nothing to choose between is hidden."""

    def __init__(self, scene: Scene) -> None:
        super().__init__("choices")
        self._scene = scene
        self.signal = Choice("The waveform in the spectrum, waterfall and waveform views", {})
        self.phasors = Choice("The block whose phasors are shown", {})
        self.readings = Choice("The block whose readings are shown", {})
        self.channel = Choice("The channel, in views that show one", {})
        self.reference = Choice("What angles are counted from", {})
        named = {
            "Signal": self.signal,
            "Phasors": self.phasors,
            "Readings": self.readings,
            "Channel": self.channel,
            "Reference": self.reference,
        }
        self._labels = {choice: Label(text) for text, choice in named.items()}
        self.addWidget(holder := QWidget())
        row = packed(QHBoxLayout(holder))
        for choice, label in self._labels.items():
            label.setIndent(6)
            choice.setMaximumWidth(round(130 * type_scale(self)))
            row.addWidget(label)
            row.addWidget(choice)
        row.addStretch()
        for wire in (self.signal, self.phasors, self.readings):
            wire.activated.connect(lambda _, wire=wire: scene.look_at(wire.value))
        self.channel.activated.connect(lambda: setattr(scene, "channel", self.channel.value))
        self.reference.activated.connect(lambda: setattr(scene, "reference", self.reference.value))

    def poll(self, wires_too: bool) -> None:
        """Follow the scene. Beside the drawing, the selection is what chooses a wire."""
        scene = self._scene
        for choice, kind, chosen in (
            (self.signal, Samples, scene.signal),
            (self.phasors, Phasors, scene.phasors),
            (self.readings, Readings, scene.readings),
        ):
            self._offer(
                choice, {name: name for name in giving(scene.graph, kind) if wires_too}, chosen
            )
        probes = [scene.samples(), scene.reports(scene.phasors), scene.reports(scene.readings)]
        if any(probes) or scene.held:  # They stay as they are while a run restarts.
            names = {name: name for probe in probes if probe for name in probe.names}
            main = next((probe.names[probe.main] for probe in probes if probe), None)
            self._offer(self.channel, names, scene.channel if scene.channel in names else main)
        if (phasors := probes[1]) is not None:
            number = scene.reference_in(phasors)
            options: dict[str, str | None] = {name: name for name in phasors.names}
            options[f"{phasors.stream.framed.nominal:g} Hz cosine"] = None
            self._offer(self.reference, options, None if number is None else phasors.names[number])
        elif scene.held or not scene.phasors:
            self._offer(self.reference, {}, None)

    def fit_beside(self, others: list[QToolBar], window: QMainWindow) -> None:
        """Take a row of its own in a narrow window, where Qt would hide it whole."""
        crowded = sum(bar.sizeHint().width() for bar in (*others, self)) > window.width()
        if crowded != window.toolBarBreak(self):
            (window.insertToolBarBreak if crowded else window.removeToolBarBreak)(self)

    def _offer(self, choice: Choice, options: Mapping[str, str | None], chosen: str | None) -> None:
        choice.offer(options, chosen)
        for widget in (choice, self._labels[choice]):
            widget.setVisible(len(options) > 1)
