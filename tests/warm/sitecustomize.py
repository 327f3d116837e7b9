"""Python runs this as it starts. It hands a process of the recipe to `server.py`, and ends with its status."""

import os
import sys

if ["-m", "eend_flex.recipe"] in (sys.orig_argv[1:3], sys.orig_argv[2:4]):  # torchrun adds -u
    import json
    import socket

    files = [int(name) for name in os.listdir("/proc/self/fd") if os.path.lexists(f"/proc/self/fd/{name}")]
    request = {"files": files, "folder": os.getcwd(), "environment": dict(os.environ), "arguments": sys.argv[1:]}
    request["group"] = os.getpgrp()
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    connection.connect(os.environ["WARM_PYTHON"])
    socket.send_fds(connection, [json.dumps(request).encode()], files)
    os._exit(int(connection.recv(16) or 1))
