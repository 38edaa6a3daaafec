"""An IWRF server on loopback that plays one script to each client in turn."""

import socket
import threading
from contextlib import contextmanager, suppress


@contextmanager
def serving(port, *scripts):
    """A script is a list of bytes to send and functions to call. The connection closes after it."""

    def serve():
        for script in scripts:
            with suppress(OSError), listener.accept()[0] as connection:
                for step in script:
                    step() if callable(step) else connection.sendall(step)

    with socket.create_server(("127.0.0.1", port)) as listener:
        listener.settimeout(90)
        threading.Thread(target=serve, daemon=True).start()
        yield
