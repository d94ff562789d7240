import time

import psutil

from flowblocks import FlowError, RunError
from flowblocks.core.workers import in_processes


def test_a_crash_or_an_error_costs_only_its_own_job():
    jobs = ["1 + 1", "__import__('os')._exit(7)", "1 / 0", "2 + 2"]
    outcomes = dict(in_processes(eval, jobs, 1))
    assert (outcomes["1 + 1"], outcomes["2 + 2"]) == (2, 4)
    assert isinstance(outcomes[jobs[1]], RunError)
    assert "its process died" in str(outcomes[jobs[1]])
    assert "ZeroDivisionError" in str(outcomes["1 / 0"])


def test_a_users_mistake_keeps_its_place():
    job = "import flowblocks.core.errors as e; raise e.FlowError('bad', block='pmu')"
    ((_, error),) = in_processes(exec, [job], 1)
    assert isinstance(error, FlowError)
    assert str(error) == "block 'pmu': bad"


def test_closing_ends_the_workers_at_once():
    def workers():
        children = psutil.Process().children()
        return {
            c.pid
            for c in children
            if c.status() != psutil.STATUS_ZOMBIE and "spawn_main" in str(c.cmdline())
        }

    before = workers()
    outcomes = in_processes(time.sleep, [0, 3600, 3600], 2)
    next(outcomes)
    assert len(workers() - before) == 2
    outcomes.close()
    assert workers() <= before
