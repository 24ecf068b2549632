"""Shares the worlds among threads. Worlds never interact, so no result depends on who steps which."""

from __future__ import annotations

import collections
import contextlib
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from ra_envs.simulation.arrays import BLOCK

SHARE = 4 * BLOCK  # worlds that a thread takes at a time; fewer would not repay waking it


@functools.cache
def _pool(helpers: int, process: int) -> ThreadPoolExecutor:
    """Keep threads waiting between steps. A forked process inherits none, so it gets a pool of its own."""
    return ThreadPoolExecutor(helpers, thread_name_prefix="ra_envs")


def share_out(task: Callable[[int, int, int], int], count: int, threads: int) -> list[int]:
    """Call `task(thread, begin, end)` over `count` worlds, and list its results."""
    waiting = collections.deque(range(0, count, SHARE))
    results: list[int] = []

    def work(thread: int) -> None:
        take = waiting.pop if thread else waiting.popleft  # so that most worlds stay in one core's cache
        with contextlib.suppress(IndexError):
            while True:
                begin = take()
                results.append(task(thread, begin, min(begin + SHARE, count)))

    helpers = [_pool(threads - 1, os.getpid()).submit(work, thread) for thread in range(1, threads)]
    try:
        work(0)
    finally:
        for helper in helpers:
            if not helper.cancel():  # one that has not woken yet is not waited for
                helper.result()
    return results
