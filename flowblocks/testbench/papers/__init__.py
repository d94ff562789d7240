"""The experiments of the five papers, run through the real blocks."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from importlib import import_module
from typing import TYPE_CHECKING

from flowblocks.core.threads import usable_cores
from flowblocks.core.workers import in_processes

if TYPE_CHECKING:
    from flowblocks.testbench.papers.figures import Figure

SEEDS = 10
_TIMINGS = -1
"""In place of a seed."""
_MOST_PROCESSES = 8
PAPERS = {
    "cs-tfm": "Compressive sensing of a Taylor-Fourier multifrequency model",
    "cs-tfm-fast": "Its two-pass search",
    "cs-ewtfm": "Its weighted form, with support refinement",
    "cs-comb": "Its comb dictionary",
    "chirplet": "LMS filter, Gaussian projection and chirplet dictionary",
}


def reproduce(
    papers: Sequence[str], seeds: int = SEEDS, timed: bool = True
) -> Iterator[tuple[str, list["Figure"]]]:
    """Each paper, and its figures beside ours with the results of that many seeds.

    A paper's module gives `figures(seed)`, in which the cases with nothing random come only for
    seed 0. It may give `timings()` too, which vary with the machine.
    """
    jobs = [(paper, seed) for paper in papers for seed in range(seeds)]
    jobs += [(paper, _TIMINGS) for paper in papers if timed]
    done: dict[tuple[str, int], list[Figure]] = {}
    waiting = list(papers)
    with closing(_run(sorted(jobs, key=lambda job: papers.index(job[0])), len(papers))) as results:
        for job, figures in results:
            if isinstance(figures, Exception):
                raise figures
            done[job] = figures
            while waiting and all(job in done for job in jobs if job[0] == waiting[0]):
                paper = waiting.pop(0)
                later = [figure for seed in range(1, seeds) for figure in done[paper, seed]]
                merged = [
                    figure._replace(others=tuple(f.ours for f in later if f.case == figure.case))
                    for figure in done[paper, 0]
                ]
                yield paper, merged + done.get((paper, _TIMINGS), [])


def _run(
    jobs: list[tuple[str, int]], papers: int
) -> Generator[tuple[tuple[str, int], "list[Figure] | Exception"], None, None]:
    """One paper takes little longer than other processes would take to start."""
    if papers > 1 and (cores := usable_cores()) > 1:
        yield from in_processes(_figures, jobs, min(cores, _MOST_PROCESSES))
    else:
        yield from ((job, _figures(job)) for job in jobs)


def _figures(job: tuple[str, int]) -> list["Figure"]:
    paper, seed = job
    module = import_module(f"{__name__}.{paper.replace('-', '_')}")
    if seed != _TIMINGS:
        return list(module.figures(seed))
    return [figure._replace(timed=True) for figure in getattr(module, "timings", list)()]
