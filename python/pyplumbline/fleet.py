"""`python -m pyplumbline.fleet RECORDING... --out DIR`: `plumbline run` over many recordings, on a Dask cluster."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from . import _native

if TYPE_CHECKING:
    from distributed import Client

__all__: list[str] = []

#: Whoever reaches a Dask scheduler or worker can run code on it, so a local cluster listens here alone.
_LOOPBACK = "127.0.0.1"
#: Dask has its workers return freed memory at once, which the next recording must fault in again, and profiles them.
#: A worker that paused for its memory would wait for ever, since it holds no results that it could spill.
_LOCAL_SETTINGS = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
}


def _connect(job: _native.Fleet, tasks: int, stack: ExitStack) -> Client:
    try:
        import dask.config
        from distributed import Client, LocalCluster, system
    except ImportError as error:
        raise _native.Error(f"{error}; install pyplumbline with its extra, as pyplumbline[fleet]") from error
    if not job.scheduler():
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
    workers = min(job.workers(), tasks)
    try:
        # Without a dashboard, scheduler and workers still serve their health over HTTP, on the address of `host`.
        cluster = job.scheduler() or stack.enter_context(
            LocalCluster(
                host=_LOOPBACK,
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=system.MEMORY_LIMIT // workers,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
            )
        )
        client: Client = stack.enter_context(Client(cluster, set_as_default=False))
    except (OSError, ValueError, RuntimeError) as error:
        raise _native.Error(f"{job.scheduler() or 'the local cluster'}: {error}") from error
    if not client.nthreads():
        print(f"{job.scheduler()} has no workers yet; waiting for them", file=sys.stderr)
    return client


def _process(job: _native.Fleet, tasks: dict[int, str]) -> Iterator[int]:
    """Gives the job the outcome of each task, and yields its index."""
    suspects: list[int] = []
    if tasks:
        with ExitStack() as stack:
            yield from _attempt(job, _connect(job, len(tasks), stack), tasks, suspects)
    # Dask also gives up on tasks that only waited behind the one that kills, and a worker among several has only its
    # share of the memory. So each is tried on its own, and a local cluster is then one worker with all of it.
    if suspects:
        with ExitStack() as stack:
            client = _connect(job, 1, stack)
            for index in suspects:
                yield from _attempt(job, client, {index: tasks[index]}, [])


def _attempt(job: _native.Fleet, client: Client, tasks: dict[int, str], suspects: list[int]) -> Iterator[int]:
    """Dask repeats the tasks of a worker that dies. Those of several that it gives up on are added to `suspects`."""
    from distributed import KilledWorker, as_completed

    indices = dict(zip(client.map(_native.work, list(tasks.values()), pure=False), tasks, strict=True))
    for future in as_completed(indices, loop=client.loop):
        index = indices[future]
        try:
            job.take(index, future.result())
        except KilledWorker:
            if len(tasks) > 1:
                suspects.append(index)
                continue
            job.fail(index, "every worker that took it died; it may need more memory than they have")
        except (Exception, CancelledError) as error:
            job.fail(index, f"{type(error).__name__} on the cluster: {error}")
        finally:
            future.release()
        yield index


def _show(done: int, count: int) -> None:
    end = "\r" if sys.stderr.isatty() and done < count else "\n"
    print(f"{done} of {count} recordings", end=end, file=sys.stderr, flush=True)


def _main(arguments: list[str]) -> int:
    try:
        with closing(_native.Fleet(arguments)) as job:
            tasks, count = job.tasks(), job.count()
            if skipped := count - len(tasks):
                print(f"{skipped} of {count} recordings are done already", file=sys.stderr)
            for done, _ in enumerate(_process(job, tasks), skipped + 1):
                _show(done, count)
            job.conclude()
    except _native.Error as error:
        print(f"plumbline: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("plumbline: interrupted; the same command goes on from here", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(_main(sys.argv[1:]))
