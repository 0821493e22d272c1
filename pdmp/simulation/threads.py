"""Runs a job's batches on threads, stopping often enough for Ctrl-C and the progress bar."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator

from .._core import Machine
from ..algorithms.selection import choose
from ..tracing.hooks import Guard
from .batch import Batch
from .job import Job
from .progress import Progress

_SLICE_SECONDS = 0.02
_SECONDS_BEFORE_THREADS = 0.002


def run_here(job: Job, batches: Iterator[Batch], n_paths: int) -> set[int]:
    """Run every batch, and return some paths that left the range of doubles. No thread outlives the call."""
    runner = _Runner(job, batches, n_paths)
    runner.run()
    return runner.out_of_range


def _first_rounds(job: Job) -> int:
    """Return a number of rounds that is surely short. Each return to Python may have to wait for the GIL."""
    if not job.system.compiled:
        return 1
    code = [instruction[0] for tape in job.program.stages for instruction in tape.instructions]
    return 64 if job.workers > 1 or "ufunc" in code or "call" in code else max(2**17 // len(code), 64)


class _Runner:
    def __init__(self, job: Job, batches: Iterator[Batch], n_paths: int) -> None:
        self.job, self.batches, self.n_paths = job, batches, n_paths
        self.guard, self.lock = Guard(), threading.Lock()
        self.errors: list[BaseException] = []
        self.out_of_range: set[int] = set()
        self.threads: list[threading.Thread] = []
        self.done = [0.0] * job.workers
        self.progress = Progress(n_paths, job.progress)
        self.threads_at = time.perf_counter() + (0 if job.eager else _SECONDS_BEFORE_THREADS)

    def run(self) -> None:
        try:
            self._work(0)
            for thread in self.threads:
                while thread.is_alive():
                    thread.join(0.05)
                    self.progress.show(sum(self.done))
            if self.errors:
                raise self.errors[0]
            self.progress.show(self.n_paths)
        finally:
            self.guard.stopped = True
            for thread in self.threads:
                thread.join()
            self.progress.close()

    def _between_slices(self) -> None:
        """Do the calling thread's chores."""
        if time.perf_counter() >= self.threads_at:
            self.threads_at = float("inf")
            for k in range(1, min(self.job.workers, -(-self.n_paths // 16))):
                thread = threading.Thread(target=self._help, args=(k,), name=f"pdmp-{k}", daemon=True)
                thread.start()
                self.threads.append(thread)
        self.progress.show(sum(self.done))

    def _help(self, worker: int) -> None:
        try:
            self._work(worker)
        except BaseException as error:
            self.errors.append(error)
            self.guard.stopped = True

    def _work(self, worker: int) -> None:
        job, machine, finished = self.job, None, 0
        rounds = _first_rounds(job)
        while not self.guard.stopped:
            with self.lock:
                batch = next(self.batches, None)
            if batch is None:
                return
            machine = machine or Machine(
                job.program, job.key, job.times, job.max_jumps, job.instructions, self.guard, self.n_paths == 1
            )
            x0 = batch.starts(job)
            machine.take(batch.paths, x0, batch.states, batch.n_jumps, batch.hit_times, batch.record, batch.stops)
            more = True
            while more:
                if worker == 0:
                    self._between_slices()
                began = time.perf_counter()
                more = machine.run(rounds)
                # Slices stay short until the threads have started, so that they start on time.
                wanted = _SLICE_SECONDS if self.threads or job.workers == 1 else _SECONDS_BEFORE_THREADS
                if more:
                    rounds = max(1, min(4 * rounds, int(rounds * wanted / (time.perf_counter() - began + 1e-9))))
                self.done[worker] = finished + machine.progress()
                if self.guard.stopped:
                    return
            if machine.failure is not None:
                kind, path, lane = machine.failure
                diagnosis = choose(job.system, job.request).diagnosis
                raise diagnosis(job.system, job.request, self.guard, job.max_jumps, path, lane).error(kind)
            if machine.out_of_range_path >= 0:
                self.out_of_range.add(machine.out_of_range_path)
            finished += len(batch.paths)
            if batch.done is not None:
                batch.done()
