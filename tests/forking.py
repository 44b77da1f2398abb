"""Commands as processes that are forked from one which has already imported the libraries."""

import atexit
import multiprocessing
import os
import runpy
import signal
import sys
import tempfile
from pathlib import Path

PRELOADED = ["tefn.job", "tefn.analysis.forecasts", "tefn.training.adam", "torch._dynamo", "wandb"]


def run(command, arguments, env, logs):
    os.environ.clear()
    os.environ.update(env)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for descriptor in (1, 2):
        os.dup2(os.open(Path(logs, str(descriptor)), os.O_WRONLY), descriptor)
    # W&B stages tables in a folder that it makes on import and removes at exit. The one from before the fork
    # is gone once an earlier command has ended.
    sys.modules["wandb.sdk.data_types._private"].MEDIA_TMP.name = tempfile.mkdtemp(dir=logs)
    sys.argv = [command, *arguments]
    try:
        runpy.run_module(f"tefn.{command}", run_name="__main__", alter_sys=True)
    finally:
        atexit._run_exitfuncs()


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, command, arguments, env):
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(PRELOADED)
        self.logs = tempfile.TemporaryDirectory()
        self.paths = [Path(self.logs.name, name) for name in "12"]
        for path in self.paths:
            path.touch()
        given = (command, [*map(str, arguments)], dict(env or os.environ), self.logs.name)
        self.process = context.Process(target=run, args=given)
        self.process.start()
        self.kill = self.process.kill

    def poll(self):
        return self.process.exitcode

    returncode = property(poll)

    def send_signal(self, number):
        os.kill(self.process.pid, number)

    def communicate(self, timeout=None):
        self.process.join(timeout)
        return [path.read_text("utf-8") for path in self.paths]
