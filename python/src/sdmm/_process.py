"""Tells a process from those that it was forked from."""

import os
from typing import NamedTuple


class Process(NamedTuple):
    """A process id may be given out again, and a fork from C code is not counted, so it takes both."""

    id: int
    forks: int


_forks = 0


def this_process() -> Process:
    return Process(os.getpid(), _forks)


def _count_fork() -> None:
    global _forks
    _forks += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_fork)
