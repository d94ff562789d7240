"""The two ways in which things go wrong, help with spelling, and care with secrets."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

SECRET_NAME = r"(?i:\b\w{0,40}?(?:pas+w[aod]\w{0,9}|secret|token)\b|\b(?:pass|pwd?)\b)"
"""A pattern for the name of a setting whose value no message may repeat."""
_HIDDEN = "***"


class FlowError(ValueError):
    """A mistake that the user can mend. The message names the place and the mend."""

    def __init__(
        self,
        problem: str,
        *,
        file: object = None,
        line: int | None = None,
        block: str | None = None,
        parameter: str | None = None,
    ) -> None:
        self.problem = concealed(problem)
        super().__init__(self.problem)
        self.file = file
        self.line = line
        self.block = block
        self.parameter = parameter and concealed(parameter)

    def __str__(self) -> str:
        place = [
            self.file and str(self.file),
            self.line and f"line {self.line}",
            self.block and f"block '{self.block}'",
            self.parameter and f"parameter '{self.parameter}'",
        ]
        where = ", ".join(str(part) for part in place if part)
        return f"{where}: {self.problem}" if where else self.problem


class RunError(RuntimeError):
    """A block failed while running. The exception that it raised is the `__cause__`."""

    def __init__(self, problem: str, block: str = "") -> None:
        super().__init__(problem)
        self.problem = problem
        self.block = block

    def __str__(self) -> str:
        return f"block '{self.block}' failed: {self.problem}" if self.block else self.problem


@contextmanager
def refusing_unreadable(file: object) -> Iterator[None]:
    """Turn a failure to read a file into a `FlowError` about it."""
    try:
        yield
    except OSError as error:
        raise FlowError(f"cannot be read ({error.strerror}); check the path", file=file) from None


def suggest(word: object, choices: Iterable[object]) -> str:
    """The end of a message about a name that is not among the choices."""
    names = [str(choice) for choice in choices]
    by_folded = {name.casefold(): name for name in names}
    if close := get_close_matches(str(word).casefold(), by_folded, n=1):
        return f"did you mean '{by_folded[close[0]]}'?"
    if not names:
        return "there are none to choose from"
    return "choose from " + ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")


def concealed(text: str, arguments: Sequence[str] = ()) -> str:
    """Without the values of secret settings and the logins in addresses.

    Those among a command's `arguments` are found wherever the text repeats them.
    """
    for before, argument in zip(("", *arguments), arguments, strict=False):
        found = re.search(rf"{SECRET_NAME}\s*[=:](.+)|\w\w:(?://[^:]*:)?(.+)@", argument, re.DOTALL)
        follows = re.fullmatch(rf"(--|\S+\.){SECRET_NAME}=?", before) and argument[:2] != "--"
        secret = argument if follows else found and (found[1] or found[2])
        for word in re.findall(r"\w+", secret or ""):
            text = re.sub(rf"(?<!\w){word}(?!\w)", _HIDDEN, text)
    text = re.sub(rf"({SECRET_NAME}[=:])[^\s']+?(?=:?(?:[\s']|$))", rf"\1{_HIDDEN}", text)
    return re.sub(r"://\S{1,500}@", f"://{_HIDDEN}@", text)
