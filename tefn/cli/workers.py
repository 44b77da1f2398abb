"""Forked processes that run a sweep's small jobs side by side, on one thread each.

They start with the libraries that this process has imported, which takes longer than a small job does.
They never outlive it, and what a job prints is passed on in one piece when the job ends.
"""

import contextlib
import gc
import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple

Surroundings = Callable[[], contextlib.AbstractContextManager[Any]]


class Ticket(NamedTuple):
    """A submitted job's id, and where its result goes."""

    job_id: str
    done: Callable[[Any], object]  # receives the result, or a ChildProcessError if the worker died


class Workers:
    """Up to `count` processes, each started when it is first needed and run within `surroundings`."""

    def __init__(self, count: int, surroundings: Surroundings = contextlib.nullcontext) -> None:
        self.count = count
        self.surroundings = surroundings
        self.processes: dict[Connection, BaseProcess] = {}
        self.busy: dict[Connection, Ticket] = {}
        self.on_sigterm = signal.getsignal(signal.SIGTERM)

    def submit(self, function: Callable[[], object], ticket: Ticket) -> None:
        """Hand `function`, which must pickle, to a worker as soon as one is free."""
        message = pickle.dumps(function)
        self._collect(timeout=0)
        while len(self.busy) >= self.count:
            self._collect()
        pipe = next((pipe for pipe in self.processes if pipe not in self.busy), None) or self._start()
        self.busy[pipe] = ticket
        with contextlib.suppress(ConnectionError):  # `_collect` finds that it has died
            pipe.send_bytes(message)

    def has(self, job_id: str) -> bool:
        return any(ticket.job_id == job_id for ticket in self.busy.values())

    def drain(self) -> None:
        while self.busy:
            self._collect()

    def close(self) -> None:
        """Interrupt the jobs that still run, and wait while they tidy up. Another Ctrl-C kills them."""
        try:
            for pipe, process in self.processes.items():
                with contextlib.suppress(OSError):
                    if pipe in self.busy and process.pid:
                        os.kill(process.pid, signal.SIGINT)
                    pipe.close()
            for process in self.processes.values():
                process.join()
        except KeyboardInterrupt:
            pass  # it can only be the second, and the first has been reported
        finally:
            if signal.getsignal(signal.SIGTERM) != self.on_sigterm:
                signal.signal(signal.SIGTERM, self.on_sigterm)
            for process in self.processes.values():
                process.kill()

    def _start(self) -> Connection:
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, [ours, *self.processes], self.surroundings))
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a job in this process takes it
        gc.freeze()  # or the worker's collector would touch, and so copy, every page of the libraries
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # until both sides are ready for it
        try:
            process.start()
            self.processes[ours] = process
        finally:
            theirs.close()
            gc.unfreeze()
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        return ours

    def _collect(self, timeout: float | None = None) -> None:
        ready = wait(list(self.busy), timeout)
        for pipe in [pipe for pipe in self.busy if pipe in ready]:
            try:
                result, out, err = pipe.recv()
            except (EOFError, ConnectionError):
                process = self.processes.pop(pipe)
                process.join()
                result = ChildProcessError(f"its process ended with status {process.exitcode}")
                out = err = ""
            ticket = self.busy.pop(pipe)
            print(out, end="", flush=True)
            print(err, end="", file=sys.stderr, flush=True)
            ticket.done(result)


def _serve(pipe: Connection, inherited: list[Connection], surroundings: Surroundings) -> None:
    import torch

    for other in inherited:
        other.close()
    torch.set_num_threads(1)  # OpenMP's threads do not survive a fork, and waiting for them would hang
    threading.Thread(target=_die_with_parent, daemon=True).start()
    interrupted = False

    def interrupt(*_: object) -> None:
        """Stop the job, only once: a terminal's Ctrl-C arrives here, and the parent passes it on too."""
        nonlocal interrupted
        if not interrupted:
            interrupted = True
            raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    with contextlib.suppress(KeyboardInterrupt, EOFError, OSError), surroundings():
        try:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
            while True:
                function = pipe.recv()
                out = io.StringIO()
                err = io.StringIO()
                with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
                    result = function()
                pipe.send((result, out.getvalue(), err.getvalue()))
        finally:
            interrupted = True  # it is on its way out already


def _die_with_parent() -> None:
    """Exit when the sweep is killed, or the next sweep would find this job's folder in use."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
