"""Running replications on several cores, or on any executor."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import TypeVar

T = TypeVar("T")

_task: list[Callable[[int], object]] = []


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_worker(task: Callable[[int], object]) -> None:
    # Ctrl-C is the parent's to handle; and if the parent is killed, its workers follow.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()
    _task.append(task)


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(index: int) -> object:
    return _task[-1](index)


def in_order(
    task: Callable[[int], T], count: int, jobs: int, executor: Executor | None = None
) -> Generator[T, None, None]:
    """task(0), task(1), ... in that order, so that sums do not depend on who finishes first.

    Closing the generator stops the workers at once.
    """
    if executor is not None:
        yield from executor.map(task, range(count))
        return
    if jobs == 1 or multiprocessing.current_process().daemon:
        yield from map(task, range(count))
        return
    # A forked worker has its imports already, which saves more than a short run takes.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(min(jobs, count), context, _start_worker, (task,)) as pool:
        try:
            futures = [pool.submit(_run, index) for index in range(count)][::-1]
            while futures:
                yield futures.pop().result()  # type: ignore[misc]
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise
