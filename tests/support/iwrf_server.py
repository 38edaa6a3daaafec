"""An IWRF server on loopback that plays one script to each client in turn."""

import socket
import threading
from contextlib import contextmanager, suppress


@contextmanager
def serving(port, *scripts):
    """A script is a list of bytes to send and functions to call, which may return bytes. Then the connection closes."""

    def serve():
        for script in scripts:
            with suppress(OSError), listener.accept()[0] as connection:
                for step in script:
                    if not callable(step):
                        connection.sendall(step)
                    elif isinstance(returned := step(), bytes):
                        connection.sendall(returned)

    with socket.create_server(("127.0.0.1", port)) as listener:
        listener.settimeout(90)
        threading.Thread(target=serve, daemon=True).start()
        yield
