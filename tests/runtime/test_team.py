"""How a team deals parts to threads."""

import itertools
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ase_mmm2d._runtime.team import Team, Workers
from ase_mmm2d._runtime.threads import abandon_jobs

PATIENCE = 60  # s; only a failing test waits


@given(st.integers(1, 6), st.lists(st.sampled_from([1e-5, 1e-3, 1e-2, 10.0]), max_size=3))
def test_each_part_runs_once_and_no_more_threads_work_than_allowed(threads, durations):
    calls, working, crowds = [], set(), []

    def task(job):
        def run(part):
            working.add((job, part))
            calls.append((job, part))
            np.sort(np.sin(np.arange(5000.0)))  # lets go of the GIL
            crowds.append(len(working))
            working.remove((job, part))
            return (np.array([job, part]),)

        return run

    teams = [Team(Workers(threads), seconds) for seconds in durations]

    def in_slices(job):
        def run(part):
            yield
            result = task(job)(part)
            yield
            return result

        return run

    started = [team.start(in_slices(job)) for job, team in enumerate(teams)]
    teams.append(Team(Workers(threads), 1e-2))
    last = teams[-1].map(task(len(durations)))
    results = itertools.chain(*(finish() for finish in started), last)
    expected = [(job, part) for job, team in enumerate(teams) for part in range(team.size)]
    assert [tuple(array) for [array] in results] == sorted(calls) == expected
    assert max(crowds) <= threads


def test_a_helper_works_ahead_while_the_caller_does_both_parts_of_another_job():
    begun, released = threading.Event(), threading.Event()

    def ahead(part):
        yield
        begun.set()
        return (np.array([released.wait(PATIENCE)]),)

    finish = Team(Workers(2), 6e-4).start(ahead)
    assert begun.wait(PATIENCE)
    names = Team(Workers(2), 1e-2).run(lambda part: threading.get_ident())
    released.set()
    assert names == dict.fromkeys((0, 1), threading.get_ident())
    assert np.array_equal(finish(), [[[True]]])


def test_a_helper_puts_its_slices_aside_for_a_newer_job():
    begun, both_at_work, is_over = threading.Event(), threading.Barrier(2), []

    def endless(part):
        while not is_over:
            begun.set()
            yield
        return (np.array([part]),)

    def together(part):
        both_at_work.wait(PATIENCE)
        return threading.get_ident()

    finish = Team(Workers(2), 1e-2).start(endless)
    assert begun.wait(PATIENCE)
    names = Team(Workers(2), 1e-2).run(together)
    is_over.append(True)
    assert len(set(names.values())) == 2
    assert np.array_equal(finish(), [[[0]], [[1]]])


def test_a_helper_comes_back_to_the_slices_that_the_caller_puts_aside():
    caller, both_at_work = threading.get_ident(), threading.Barrier(2)
    is_with_the_caller, is_resumed = threading.Event(), threading.Event()

    def slices(part):
        while threading.get_ident() != caller:
            yield
        is_with_the_caller.set()
        time.sleep(0.2)  # for the helper to finish, find nothing more, and leave
        yield
        is_resumed.set()
        return (np.array([part]),)

    def urgent(part):
        both_at_work.wait(PATIENCE)
        return threading.get_ident() == caller or is_with_the_caller.wait(PATIENCE)

    finish = Team(Workers(2), 6e-4).start(slices)
    assert Team(Workers(2), 1e-2).run(urgent) == {0: True, 1: True}
    assert is_resumed.wait(PATIENCE)
    assert np.array_equal(finish(), [[[0]]])


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_in_a_later_slice_is_raised(threads):
    def failing(part):
        yield
        raise ValueError(f"part {part}")

    with pytest.raises(ValueError, match="part 0"):
        Team(Workers(threads), 1e-2).start(failing)()


def test_abandoned_work_is_stopped_and_waited_for():
    team, begun, ended = Team(Workers(2), 6e-4), threading.Event(), []

    def until_stopped(part):
        yield
        begun.set()
        while not team.stop[0]:
            ended.clear()
        ended.append(part)

    team.start(until_stopped)
    assert begun.wait(PATIENCE)
    abandon_jobs()
    assert ended == [0]


def test_the_first_parts_error_is_raised_whichever_thread_met_it():
    def task(part):
        if part:
            raise ValueError(f"part {part}")

    with pytest.raises(ValueError, match="part 1"):
        Team(Workers(4), 1e-2).run(task)
