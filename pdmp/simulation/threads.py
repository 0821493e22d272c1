"""Runs a job's batches on threads, stopping often enough for Ctrl-C and the progress bar."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator

from .._core import Machine
from ..tracing.hooks import Guard
from .batch import FEWEST_PATHS_FOR_A_THREAD, Batch
from .job import Job
from .progress import Progress

# The compiled loop returns to Python after a slice of about this long.
_SLICE_SECONDS = 0.02
_SECONDS_BEFORE_THREADS = 0.002
# The first slice is counted in rounds of the loop, or in the instructions that they run.
_FIRST_ROUNDS = 64
_FIRST_INSTRUCTIONS = 2**17


def run_here(job: Job, batches: Iterator[Batch], n_paths: int) -> set[int]:
    """Run every batch, and return some paths that left the range of doubles.

    No thread outlives the call.
    """
    runner = _Runner(job, batches, n_paths)
    runner.run()
    return runner.out_of_range


def _first_rounds(job: Job) -> int:
    """Return a number of rounds that is surely short.

    It should be no shorter than need be, since each return to Python may have to wait for the GIL.
    """
    if not job.system.compiled:
        return 1
    code = [instruction[0] for tape in job.program.stages for instruction in tape.instructions]
    if job.workers > 1 or "ufunc" in code or "call" in code:
        return _FIRST_ROUNDS
    return max(_FIRST_INSTRUCTIONS // len(code), _FIRST_ROUNDS)


class _Runner:
    """Workers take batches from one queue, each into a machine of its own.

    Worker 0 is the calling thread. Between its slices it starts the others, once the job has
    proved long, and draws the bar. The first error in any worker stops them all, through `guard`.
    """

    def __init__(self, job: Job, batches: Iterator[Batch], n_paths: int) -> None:
        self.job = job
        self.batches = batches
        self.n_paths = n_paths
        self.guard = Guard()
        self.lock = threading.Lock()
        self.errors: list[BaseException] = []
        self.out_of_range: set[int] = set()
        self.threads: list[threading.Thread] = []
        self.paths_done = [0.0] * job.workers
        self.progress = Progress(n_paths, job.progress)
        self.start_threads_at = time.perf_counter() + (0 if job.eager else _SECONDS_BEFORE_THREADS)

    def run(self) -> None:
        try:
            self._work(0)
            for thread in self.threads:
                while thread.is_alive():
                    thread.join(0.05)
                    self.progress.show(sum(self.paths_done))
            if self.errors:
                raise self.errors[0]
            self.progress.show(self.n_paths)
        finally:
            self.guard.stopped = True
            for thread in self.threads:
                thread.join()
            self.progress.close()

    def _between_slices(self) -> None:
        if time.perf_counter() >= self.start_threads_at:
            self.start_threads_at = float("inf")
            self._start_threads()
        self.progress.show(sum(self.paths_done))

    def _start_threads(self) -> None:
        n_useful = -(-self.n_paths // FEWEST_PATHS_FOR_A_THREAD)
        for worker in range(1, min(self.job.workers, n_useful)):
            thread = threading.Thread(
                target=self._work_in_thread, args=(worker,), name=f"pdmp-{worker}", daemon=True
            )
            thread.start()
            self.threads.append(thread)

    def _work_in_thread(self, worker: int) -> None:
        try:
            self._work(worker)
        except BaseException as error:
            self.errors.append(error)
            self.guard.stopped = True

    def _work(self, worker: int) -> None:
        machine = None
        n_finished = 0
        rounds = _first_rounds(self.job)
        while not self.guard.stopped:
            with self.lock:
                batch = next(self.batches, None)
            if batch is None:
                return
            machine = machine or self._new_machine()
            self._load(machine, batch)
            more = True
            while more:
                if worker == 0:
                    self._between_slices()
                began = time.perf_counter()
                more = machine.run(rounds)
                if more:
                    rounds = self._next_rounds(rounds, time.perf_counter() - began)
                self.paths_done[worker] = n_finished + machine.progress()
                if self.guard.stopped:
                    return
            self._finish(machine, batch)
            n_finished += len(batch.paths)

    def _new_machine(self) -> Machine:
        job = self.job
        lone = self.n_paths == 1
        return Machine(
            job.program, job.key, job.times, job.max_jumps, job.instructions, self.guard, lone
        )

    def _load(self, machine: Machine, batch: Batch) -> None:
        x0 = batch.starts(self.job)
        machine.take(
            batch.paths, x0, batch.states, batch.n_jumps, batch.hit_times, batch.record, batch.stops
        )

    def _next_rounds(self, rounds: int, seconds: float) -> int:
        """Scale a slice towards the length wanted, growing it at most fourfold."""
        # Slices stay short until the threads have started, so that they start on time.
        threads_to_come = self.job.workers > 1 and not self.threads
        wanted = _SECONDS_BEFORE_THREADS if threads_to_come else _SLICE_SECONDS
        scaled = int(rounds * wanted / (seconds + 1e-9))
        return max(1, min(4 * rounds, scaled))

    def _finish(self, machine: Machine, batch: Batch) -> None:
        job = self.job
        if machine.failure is not None:
            kind, path, lane = machine.failure
            diagnose = job.algorithm.diagnosis
            diagnosis = diagnose(job.system, job.request, self.guard, job.max_jumps, path, lane)
            raise diagnosis.error(kind)
        if machine.out_of_range_path >= 0:
            self.out_of_range.add(machine.out_of_range_path)
        if batch.done is not None:
            batch.done()
