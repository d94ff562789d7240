"""The record of which results are whole, and of what they were made from."""

import filecmp
import json
import os
import shutil
import sqlite3
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from flowblocks.core.errors import FlowError, RunError
from flowblocks.core.files import make_way, stamp

STATE_FOLDER = ".flowblocks"
_SUMMARY = ""
"""The name of the summary's receipt, which no recording can have."""


class ResultReceipt(NamedTuple):
    """One recording's results."""

    inputs: dict[str, list[int]]
    """The `stamp` of each file that was read, by its path."""
    outputs: dict[str, list[int]]
    """The same for the results, by their paths below the output folder."""
    channels: list[dict[str, Any]]
    notices: list[str]
    former: dict[str, list[int]] | None = None
    """As `outputs`, for results of other settings, such as another format, that still stand."""


class ResultLedger:
    """Only this moves results into the output folder, and only whole ones."""

    def __init__(
        self, folder: Path, database: sqlite3.Connection, method: str, notify: Callable[[str], None]
    ) -> None:
        self.scratch = folder / STATE_FOLDER / "partial"
        self._folder, self._database, self._method = folder, database, method
        self._notify = notify

    def current(self, name: str, recording: Path) -> ResultReceipt | None:
        """The receipt, if the method, the inputs and the results are all as they were."""
        method, receipt = self._entry(name)
        if receipt is None or method != self._method or str(recording) not in receipt.inputs:
            return None
        files = (receipt.inputs | receipt.outputs).items()
        return receipt if all(stamp(self._folder / path) == was for path, was in files) else None

    def of_other_method(self, name: str) -> bool:
        """Whether the recording has results that were made with other settings."""
        return self._entry(name)[0] not in ("", self._method)

    def withdraw(self, name: str, recording: Path, endings: Collection[str] | None = None) -> None:
        """Clear away the earlier results that would pass for those of this run.

        Those are the ones with these endings, or all of the last run's. One that could not be made
        again, for its recording has changed, is kept under another name.
        """
        if (receipt := self._entry(name)[1]) is None:
            return
        own = self._own(name, recording)
        unchanged = stamp(recording) in receipt.inputs.values()
        for path in receipt.outputs if endings is None else (f"{name}.{e}" for e in endings):
            if path.startswith(f"{name}.") and "/" not in path.removeprefix(name):
                self._clear(path, unchanged and path in own)

    def accept(
        self, name: str, recording: Path, receipt: ResultReceipt, files: dict[str, Path]
    ) -> ResultReceipt:
        """Move finished files to these paths below the output folder.

        The receipt goes first: should the moves be cut short, it no longer matches.
        """
        own = self._own(name, recording)
        for path, file in files.items():
            there = self._folder / path
            self._clear(path, path in own or (there.is_file() and filecmp.cmp(there, file, False)))
        receipt = receipt._replace(
            outputs={path: stamp(file) for path, file in files.items()},
            former={path: was for path, was in own.items() if path not in files},
        )
        self._enter(name, receipt)
        for path, file in files.items():
            (self._folder / path).parent.mkdir(parents=True, exist_ok=True)
            file.replace(self._folder / path)
        return receipt

    def withdraw_summary(self, path: str, recordings: Iterable[Path]) -> None:
        """It is there only after a whole run. One that tells of other recordings is kept."""
        receipt = self._entry(_SUMMARY)[1] or ResultReceipt({}, {}, [], [])
        covered = receipt.inputs.keys() <= set(map(str, recordings))
        self._clear(path, covered and receipt.outputs.get(path) == stamp(self._folder / path))

    def accept_summary(self, path: str, recordings: Iterable[Path]) -> None:
        """Note that the summary, which has been written, is that of these recordings."""
        inputs: dict[str, list[int]] = {str(recording): [] for recording in recordings}
        self._enter(_SUMMARY, ResultReceipt(inputs, {path: stamp(self._folder / path)}, [], []))

    def _own(self, name: str, recording: Path) -> dict[str, list[int]]:
        """The results that a batch made of this recording, moved or not, and nobody changed."""
        receipt = self._entry(name)[1]
        if receipt and (
            str(recording) in receipt.inputs or stamp(recording) in receipt.inputs.values()
        ):
            results = ((receipt.former or {}) | receipt.outputs).items()
            return {path: was for path, was in results if stamp(self._folder / path) == was}
        return {}

    def _clear(self, path: str, is_own: bool) -> None:
        file = self._folder / path
        if notice := make_way([file], lambda _: is_own):
            self._notify(notice)
        elif is_own:
            file.unlink(missing_ok=True)

    def _enter(self, name: str, receipt: ResultReceipt) -> None:
        entry = os.fsencode(name), self._method, json.dumps(receipt)
        self._database.execute("REPLACE INTO receipts VALUES (?, ?, ?)", entry)

    def _entry(self, name: str) -> tuple[str, ResultReceipt | None]:
        query = "SELECT method, receipt FROM receipts WHERE name = ?"
        row = self._database.execute(query, [os.fsencode(name)]).fetchone()
        return (row[0], ResultReceipt(*json.loads(row[1]))) if row else ("", None)


@contextmanager
def open_ledger(folder: Path, method: str, notify: Callable[[str], None]) -> Iterator[ResultLedger]:
    """Hold an absolute output folder against other batches. The lock ends with the process."""
    with closing(_locked_database(folder)) as database:
        ledger = ResultLedger(folder, database, method, notify)
        shutil.rmtree(ledger.scratch, ignore_errors=True)
        ledger.scratch.mkdir(exist_ok=True)
        try:
            yield ledger
        except sqlite3.Error as error:
            raise RunError(f"cannot keep its record in '{folder}': {error}") from error
        finally:
            shutil.rmtree(ledger.scratch, ignore_errors=True)


def _locked_database(folder: Path) -> sqlite3.Connection:
    path = folder / STATE_FOLDER / "ledger.sqlite"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=1, isolation_level=None)
    except (OSError, sqlite3.Error) as error:
        reason = getattr(error, "strerror", error)
        raise FlowError(f"cannot write in '{folder}' ({reason}); give -o another folder") from None
    try:
        database.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;"
            "CREATE TABLE IF NOT EXISTS receipts (name PRIMARY KEY, method, receipt); COMMIT"
        )
    except sqlite3.Error as error:
        database.close()
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise FlowError(f"another batch is writing in '{folder}'; wait for it") from None
        raise FlowError(f"cannot be used ({error}); delete it to begin afresh", file=path) from None
    return database
