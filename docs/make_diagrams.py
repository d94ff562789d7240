"""Makes wiring.png and serial-wiring.png, and architecture.png from the source's own imports."""

import graphlib
import re
from collections import defaultdict

import schemdraw
from matplotlib.figure import Figure
from picture import DOCS, save_figure
from schemdraw import elements as parts

JOBS = {
    "gui": "the window",
    "hardware": "sound cards, serial boards, calibration",
    "cli": "the commands",
    "testbench": "the standard, the papers and sweeps",
    "batch": "many files at once",
    "analysis": "estimate, analyze and report",
    "blocks": "sources, estimators, power, sinks, network",
    "formats": "bytes to arrays and back",
    "signals": "synthetic signals and their true values",
    "net": "sockets, PMUs and MQTT",
    "flow": "YAML, variables and migrations",
    "core": "streams, blocks, graph and run",
    "dsp": "the mathematics, on plain arrays",
}


def schematic(name, size, draw):
    figure = Figure(figsize=size)
    axes = figure.subplots()
    drawing = schemdraw.Drawing(canvas=axes, show=False, fontsize=11, lw=1.5)
    draw(drawing)
    drawing.draw(show=False)
    axes.set(aspect="equal")
    axes.axis("off")
    save_figure(figure, name)


def adapter(drawing):
    """Returns the two ends of its low-voltage winding."""
    transformer = drawing.add(parts.Transformer(t1=7, t2=7))
    for end in (transformer.p1, transformer.p2):
        drawing.add(parts.Line().at(end).left(1).color("firebrick"))
    middle = (transformer.p1.y + transformer.p2.y) / 2
    drawing.add(parts.Label().at((-1.4, middle)).label("mains", color="firebrick"))
    drawing.add(parts.Label().at((0.3, transformer.p1.y + 1)).label("isolating 9 V\nAC adapter"))
    return transformer.s1, transformer.s2


def sound_card(drawing):
    top, ground = adapter(drawing)
    tip = drawing.add(parts.Resistor().at(top).right(5).label("47 kΩ").dot()).end
    common = drawing.add(parts.Resistor().toy(ground.y).label("1 kΩ").dot()).end
    drawing.add(parts.Line().at(ground).to(common))
    ring = drawing.add(parts.Resistor().at(common).down(2.8).label("1 kΩ").dot()).end
    drawing.add(parts.Resistor().left(4).label("10 kΩ").dot(open=True).label("GPS pulse", "left"))
    drawing.add(parts.Line().at((ground.x + 1, ground.y)).down(1.2).idot().dot(open=True))
    drawing.add(
        parts.Label().at((ground.x + 0.8, ground.y - 1.2)).label("GPS ground", halign="right")
    )
    contacts = {"tip (left, ch0)": tip, "sleeve (ground)": common, "ring (right, ch1)": ring}
    for text, start in contacts.items():
        drawing.add(parts.Line().at(start).right(2).dot(open=True).label(text, "right"))
    drawing.add(parts.Label().at((tip.x + 3.5, tip.y + 1)).label("the card's\nline input"))


def board(drawing):
    top, bottom = adapter(drawing)
    pin = drawing.add(parts.Resistor().at(top).right(4).label("100 kΩ").dot()).end
    drawing.add(parts.Resistor().toy(bottom.y).label("10 kΩ").dot())
    filtered = drawing.add(parts.Line().at(pin).right(6).dot()).end
    drawing.add(parts.Line().right(1.5).dot(open=True).label("A0", "right"))
    ground = drawing.add(parts.Capacitor().at(filtered).toy(bottom.y).label("22 nF").dot()).end
    drawing.add(parts.Line().right(1.5).dot(open=True).label("GND", "right"))
    bias = drawing.add(parts.Line().at(bottom).right(6).dot()).end
    drawing.add(parts.Label().at(bias).label("bias, 2.5 V", ofst=(0, 0.5)))
    drawing.add(parts.Resistor().at(bias).to(ground).label("1 kΩ"))
    lower = drawing.add(parts.Line().at(bias).down(1.6).dot()).end
    drawing.add(parts.Capacitor2(polar=True).right(4).label("470 µF", "bottom"))
    drawing.add(parts.Line().to(ground))
    drawing.add(parts.Line().at(lower).down(2))
    drawing.add(parts.Resistor().right(4).label("1 kΩ", "bottom"))
    drawing.add(parts.Line().right(1.5).dot(open=True).label("5 V", "right"))


def imports_of(part):
    folder = DOCS.parent / ("" if part in ("gui", "hardware") else "flowblocks") / part
    text = "".join(path.read_text(encoding="utf-8") for path in folder.rglob("*.py"))
    named = re.findall(r"^ *from (?:flowblocks\.|\.\.+)?(\w+)", text, re.MULTILINE)
    return set(named) & set(JOBS) - {part, "gui"}  # `doctor` only starts it in another process.


def architecture():
    needs = {part: imports_of(part) for part in JOBS}
    level, below, rows, places = {}, {}, defaultdict(list), {}
    for part in graphlib.TopologicalSorter(needs).static_order():
        level[part] = 1 + max((level[other] for other in needs[part]), default=-1)
        below[part] = needs[part].union(*(below[other] for other in needs[part]))
        rows[level[part]].append(part)
    figure = Figure(figsize=(7.5, 6.5))
    axes = figure.subplots()
    box = {"boxstyle": "round,pad=0.4", "fc": "#e8eaf6", "ec": "#3f51b5"}
    for height, row in rows.items():
        for column, part in enumerate(sorted(row)):
            at, text = (column - (len(row) - 1) / 2, height), rf"$\bf {part}$" + f"\n{JOBS[part]}"
            places[part] = axes.text(*at, text, ha="center", va="center", size=9, bbox=box)
    for part, others in needs.items():
        for other in others.difference(*(below[each] for each in others)):
            (x, y), (to_x, to_y) = places[part].get_position(), places[other].get_position()
            axes.annotate("", (to_x, to_y + 0.3), (x, y - 0.3), arrowprops={"arrowstyle": "->"})
    axes.set(xlim=(-1, 1), ylim=(-0.4, len(rows) - 0.6))
    axes.axis("off")
    save_figure(figure, "architecture.png")


if __name__ == "__main__":
    schematic("wiring.png", (8, 4.4), sound_card)
    schematic("serial-wiring.png", (8, 4.8), board)
    architecture()
