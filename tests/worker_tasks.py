"""Tasks for the tests of parallel work, in a module that worker processes can import."""

import os
import signal
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info


def draw(seed):
    matrix = np.random.default_rng(seed).normal(size=(150, 150))
    return {"seed": seed, "sum": (matrix @ matrix).sum(), "corner": matrix[0, :2]}


def draw_and_log(task):
    """`draw`, after noting the seed and the process in a folder, and waiting a moment."""
    seed, folder, pause = task
    Path(folder, f"{seed}-{os.getpid()}-{time.time_ns()}").touch()
    time.sleep(pause)
    return draw(seed)


def draw_or_die(task):
    """`draw`, but the first process that sees `fuse` removes it and is killed."""
    seed, fuse, _ = task
    try:
        os.remove(fuse)
    except FileNotFoundError:
        return draw(seed) | {"process": os.getpid()}
    return die(seed)


def die(_):
    os.kill(os.getpid(), signal.SIGKILL)


def fail(task):
    raise ZeroDivisionError(task)


def threads(_):
    pools = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
    return os.getpid(), pools, os.environ.get("PJRT_NPROC")


def note_and_wait(folder):
    Path(folder, str(os.getpid())).touch()
    time.sleep(600)
