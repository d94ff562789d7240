"""Runs a manual's examples, whether today's or a released one's."""

import re
import runpy

import click

import flowblocks
from flowblocks.cli.main import flowblocks as root_command
from flowblocks.flow.flowfile import parse_flow


def examples(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run_python(text, folder):
    """A page's Python examples, as one script."""
    script = folder / "example.py"
    script.write_text("\n".join(examples(text, "python")), encoding="utf-8")
    runpy.run_path(str(script), run_name="__main__")


def try_flow(text):
    """It loads, and runs if it needs nothing else."""
    graph = parse_flow(text)
    run = flowblocks.Run(graph, duration=1, realtime=False)
    blocks = graph.blocks.values()
    if any(getattr(b, name) for b in blocks for name in b.path_parameters("read")):
        assert graph.wires
    elif any(b.serves_live or b.plays or getattr(b, "live", False) for b in blocks):
        assert run.check()
    else:
        run.run()
        assert run.seconds


def assert_real_options(text):
    """Each command in it takes the options that it is shown with."""
    context = click.Context(root_command)
    for line in re.findall(r"(?:^ *|`|\$ )flowblocks ([a-z]+ [^`\n#]*)", text, re.MULTILINE):
        name, *words = line.split()
        if name not in root_command.list_commands(context):
            assert "--" not in line  # Prose that begins with our name.
            continue
        command = root_command.get_command(context, name)
        commands = [command, *getattr(command, "commands", {}).values()]
        known = {o for c in commands for p in c.params for o in (*p.opts, *p.secondary_opts)}
        named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", " ".join(words)))
        assert named <= known | {"--help"}, line
