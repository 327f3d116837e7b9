"""Python runs this as it starts. It hands a process of the recipe to `server.py`, and ends with its status."""

import os
import sys

if sys.orig_argv[1:3] == ["-m", "eend_flex.recipe"]:
    import json
    import socket

    files = [int(name) for name in os.listdir("/proc/self/fd") if os.path.lexists(f"/proc/self/fd/{name}")]
    request = {"files": files, "folder": os.getcwd(), "environment": dict(os.environ), "arguments": sys.orig_argv[3:]}
    request["group"] = os.getpgrp()
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    connection.connect(os.environ["WARM_PYTHON"])
    socket.send_fds(connection, [json.dumps(request).encode()], files)
    os._exit(int(connection.recv(16) or 1))
