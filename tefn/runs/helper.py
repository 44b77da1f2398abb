"""A second process that keeps a command's W&B run and draws its figure, so that the first need only fit.

Loading and starting W&B and matplotlib takes about as long as a direct fit with all its own imports.
"""

import contextlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import ClassVar


class Helper:
    """A forked process that makes the calls that it is sent, in their order."""

    running: ClassVar["Helper | None"] = None  # in the command's process
    command: ClassVar[int | None] = None  # in the helper's, the command's process id

    def __init__(self) -> None:
        context = multiprocessing.get_context("fork")
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, self.pipe))
        self.process.start()
        self.awaited = 0
        theirs.close()

    @classmethod
    def start(cls) -> None:
        """Start the command's helper, if there is a second core and the long imports are still to come."""
        loaded = {"torch", "wandb"} & set(sys.modules)
        if sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1 and not loaded:
            cls.running = cls()

    @classmethod
    def stop(cls) -> None:
        """End the command's helper, if it has one."""
        if helper := cls.running:
            cls.running = None
            helper.process.kill()
            helper.process.join()

    def send(self, function: Callable[..., object], *arguments: object) -> None:
        """Have `function` called, and go on without waiting. It and its arguments must pickle."""
        with contextlib.suppress(OSError):  # the next `call` finds that the helper has died
            self.pipe.send((function, arguments, False))

    def call(self, function: Callable[..., object], *arguments: object) -> bool:
        """Have `function` called, wait for it, and say whether it succeeded."""
        try:
            self.pipe.send((function, arguments, True))
            self.awaited += 1  # more than one, if Ctrl-C has cut an earlier wait short
            while self.awaited:
                succeeded = self.pipe.recv()
                self.awaited -= 1
        except (EOFError, OSError):
            return False
        return succeeded


def _serve(pipe: Connection, inherited: Connection) -> None:
    """Make each call until the command ends."""
    inherited.close()
    Helper.command = os.getppid()
    for number in (signal.SIGINT, signal.SIGTERM):  # an interrupted command still has its run to close
        signal.signal(number, lambda *_: None)
    with contextlib.suppress(EOFError, OSError):
        while True:
            function, arguments, awaited = pipe.recv()
            succeeded = False
            with contextlib.suppress(Exception):
                function(*arguments)
                succeeded = True
            if awaited:
                pipe.send(succeeded)
