"""Runs a function in a short-lived process, so that the daemon never holds numba or scipy."""

import importlib
import os
import pickle
import select
import signal
import subprocess
import sys
import threading
from typing import Any

from stillwell.errors import InputError


class ChildError(RuntimeError):
    """The child process failed, for a reason other than bad input."""


def call_in_child(module: str, function: str, *arguments: Any) -> Any:
    """The result of `module.function(*arguments)`. The child does not outlive this process."""
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__],
        input=pickle.dumps((module, function, arguments)),
        capture_output=True,
        # Its own group: Ctrl-C is for the parent.
        start_new_session=True,
        check=False,
    )
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise ChildError(last_words[0] if last_words else f"exit status {child.returncode}")
    result = pickle.loads(child.stdout)
    if isinstance(result, InputError):
        raise result
    return result


def _end_with_parent(pipe: int) -> None:
    watch = select.poll()
    watch.register(pipe, select.POLLERR)
    watch.poll()
    os.killpg(0, signal.SIGKILL)


def _serve() -> None:
    # Whatever a library prints must not mix with the result.
    pipe = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    threading.Thread(target=_end_with_parent, args=(pipe,), daemon=True).start()
    os.nice(10)
    module, function, arguments = pickle.load(sys.stdin.buffer)
    try:
        result = getattr(importlib.import_module(module), function)(*arguments)
    except InputError as error:
        result = error
    with open(pipe, "wb", closefd=False) as output:
        pickle.dump(result, output)


if __name__ == "__main__":
    _serve()
