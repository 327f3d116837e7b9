"""Runs the recipe's processes as forks of one that has imported the large libraries and the stages.

Those imports are most of a tiny recipe's time. A fork gets its caller's open files, folder, environment and process
group. It is not the caller's child, so the tests of Slurm, of signals and of a first run do not use this.
"""

import contextlib
import fcntl
import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import sys
import traceback

LIBRARIES = [
    *("h5py", "matplotlib.backends.backend_pdf", "pydantic.main", "pyroomacoustics", "scipy.optimize", "scipy.signal"),
    *("soundfile", "torch._dynamo", "yaml"),
]


def above_the_callers(file):
    moved = fcntl.fcntl(file, fcntl.F_DUPFD_CLOEXEC, 256)
    os.close(file)
    return moved


def become(caller):
    """Take the caller's place, and return the file on which it waits for the status."""
    message, files, _, _ = socket.recv_fds(caller, 2**20, 64)
    request, reply = json.loads(message), above_the_callers(caller.detach())
    for file, number in zip([*map(above_the_callers, files)], request["files"], strict=True):
        os.dup2(file, number)
        os.close(file)
    fcntl.fcntl(reply, fcntl.F_SETOWN, os.getpid())  # SIGIO ends this process if the caller is killed
    fcntl.fcntl(reply, fcntl.F_SETFL, os.O_ASYNC)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with contextlib.suppress(PermissionError):  # a caller in another session
        os.setpgid(0, request["group"])
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    sys.argv[1:] = request["arguments"]
    return reply


def run():
    try:
        runpy.run_module("eend_flex.recipe", run_name="__main__", alter_sys=True)
    except SystemExit as end:
        return end.code or 0
    except BaseException:
        traceback.print_exc()
    return 1


def load():
    from eend_flex.recipe.config import RecipeConfig
    from eend_flex.recipe.machinery.steps import STEPS

    stages = ["machinery.configure", "machinery.driver", *(step[0] for step in STEPS.values())]
    for name in [*LIBRARIES, "eend_flex.training.loop", *(f"eend_flex.recipe.{stage}" for stage in stages)]:
        importlib.import_module(name)
    RecipeConfig.model_rebuild()
    gc.freeze()


def serve(listener):
    """Until standard input ends."""
    load()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as caller:
            if not os.fork():
                listener.close()
                reply, status = become(caller), run()
                sys.stdout.flush()
                sys.stderr.flush()
                os.closerange(0, 256)  # its locks must be free by the time that the caller ends
                os.write(reply, str(status).encode())
                os._exit(0)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
