"""Finds the recordings that folders, patterns and file names stand for."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from pathlib import Path

from flowblocks.batch.ledger import STATE_FOLDER
from flowblocks.core.errors import FlowError
from flowblocks.formats import sampled_values
from flowblocks.formats.opening import RECORDING_SUFFIXES, SUFFIXES, archive_around, recordings_in
from flowblocks.formats.table import workbook

_MOST_LISTED = 100


def find_recordings(
    places: Sequence[str], output: Path, notify: Callable[[str], None]
) -> dict[str, Path]:
    """Each recording by its path below the folder that all the places share, in order.

    Hidden files and the results of other batches are passed over. A COMTRADE record counts once.
    """
    roots, files = [], set[Path]()
    for place in places:
        root, matches = _expand(place)
        roots.append(root)
        files.update(file for match in matches for file in _files_in(match, root, notify))
    try:
        top = Path(os.path.commonpath(roots))
    except ValueError:
        raise FlowError("the recordings are on several drives; run a batch for each") from None
    configs = {_record(file) for file in files if file.suffix.lower() == ".cfg"}
    found = {
        file: _recordings_of(file, notify)
        for file in sorted(files)
        if file.suffix.lower() in RECORDING_SUFFIXES
        and not (file.suffix.lower() == ".dat" and _record(file) in configs)
    }
    recordings = {
        path.relative_to(top).as_posix(): path for each in found.values() for path in each
    }
    if not recordings:
        endings = ", ".join(RECORDING_SUFFIXES)
        raise FlowError(f"no recordings in '{' '.join(places):.200}'; they end in {endings}")
    _require_apart(recordings, top.resolve(), output)
    return recordings


def _recordings_of(file: Path, notify: Callable[[str], None]) -> list[Path]:
    """Zip files, spreadsheets and captures may hold other things, so they are looked into."""
    suffix, problem = file.suffix.lower(), "holds no recording"
    try:
        if suffix in SUFFIXES["archive"]:
            found, others = recordings_in(file)
            # A member's name becomes that of its results, so it must not lead out of their folder.
            safe = [n for n in found if file in (file / n).parents and ".." not in (file / n).parts]
            if skipped := sorted({*found, *others} - set(safe)):
                more = f" and {len(skipped) - _MOST_LISTED} more" * (len(skipped) > _MOST_LISTED)
                listed = f"{', '.join(skipped[:_MOST_LISTED])}{more}"
                problem += f", only {listed}"
                if safe:
                    notify(f"of '{file}', these members are left out: {listed}")
            if safe:
                return [file] if len(found) == 1 else [file / name for name in safe]
        elif suffix in SUFFIXES["sampled_values"]:
            if sampled_values.holds_samples(file):
                return [file]
        elif suffix not in SUFFIXES["table.workbook"] or workbook.holds_samples(file):
            return [file]
    except FlowError as error:
        problem = error.problem
    except OSError:
        return [file]  # Measuring it says why it cannot be read.
    notify(f"'{file}' is left out: it {problem}")
    return []


def _expand(place: str) -> tuple[Path, list[Path]]:
    """The folder that a place is rooted in, and what it names. Windows shells expand nothing."""
    path = Path(os.path.abspath(Path(place).expanduser()))  # noqa: PTH100 (links keep their names)
    if os.path.lexists(path):
        return path if path.is_dir() else path.parent, [path]
    if not glob.has_magic(place):
        raise FlowError("there is no such folder or file; check the path", file=place)
    parts = Path(place).expanduser().parts
    fixed = list(takewhile(lambda part: not glob.has_magic(part), parts))
    root, pattern = Path(os.path.abspath(Path(*fixed))), str(Path(*parts[len(fixed) :]))  # noqa: PTH100
    matches = glob.glob(pattern, root_dir=root, recursive=True)  # noqa: PTH207 (skips hidden files)
    if not matches:
        raise FlowError("nothing matches this pattern; check it", file=place)
    return root, [root / match for match in matches]


def _files_in(path: Path, root: Path, notify: Callable[[str], None]) -> Iterator[Path]:
    if any(_holds_results(each) for each in (path, *path.parents) if root in each.parents):
        return
    if not path.is_dir():
        yield path
        return

    def unreadable(error: OSError) -> None:
        notify(f"'{error.filename}' is left out: it cannot be read ({error.strerror})")

    seen = set()
    for name, folders, files in os.walk(path, onerror=unreadable, followlinks=True):
        folder = Path(name)
        if (real := folder.resolve()) in seen or (folder != root and _holds_results(folder)):
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(each for each in folders if not each.startswith("."))
        yield from (folder / each for each in files if not each.startswith("."))


def _holds_results(folder: Path) -> bool:
    return os.path.isdir(folder / STATE_FOLDER)  # noqa: PTH112 (false, too, where access is denied)


def _record(file: Path) -> tuple[Path, str]:
    return file.parent, file.stem.casefold()


def _require_apart(recordings: dict[str, Path], top: Path, output: Path) -> None:
    """Results among the recordings could overwrite some, and would be taken for more next time."""
    written = {output / Path(name).parent for name in recordings} | {output}
    read = {
        folder.resolve()
        for folder in {(archive_around(file) or file).parent for file in recordings.values()}
    }
    read |= {file.resolve().parent for file in recordings.values() if file.is_symlink()}
    real = output.resolve()
    would_hide = top in real.parents and any(real in folder.parents for folder in read)
    if would_hide or read & {folder.resolve() for folder in written}:
        raise FlowError(
            f"results in '{output}' would mix with the recordings; give -o a new folder"
        )
