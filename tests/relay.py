"""A TCP relay on loopback, which can cut or stall the connections that pass through it."""

import math
import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, target_port):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._target, self._open = ("127.0.0.1", target_port), set()
        self.port = self._listener.getsockname()[1]
        # Each connection is cut, or else stalls, once the server has sent this many bytes on it.
        self.cut_after = self.stall_after = math.inf
        # Or it stalls once the server has sent this many in answer to one request.
        self.stall_burst, self._burst = math.inf, {}
        self.n_cuts = self.n_stalls = 0

    def cut_all(self):
        """Return how many connections there were."""
        ends = list(self._open)
        _shut(*ends)
        return len(ends) // 2

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError), socket.create_connection(self._target) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._open |= {client, server}
            answers = threading.Thread(target=self._answer, args=[server, client], daemon=True)
            answers.start()
            with suppress(OSError):
                while data := client.recv(1 << 16):
                    self._burst[server] = 0
                    server.sendall(data)
            _shut(client, server)
            answers.join()
            self._open -= {client, server}
            self._burst.pop(server, None)

    def _answer(self, server, client):
        sent = 0
        with suppress(OSError):
            while data := server.recv(1 << 14):
                sent += len(data)
                self._burst[server] = self._burst.get(server, 0) + len(data)
                if sent > self.stall_after or self._burst[server] > self.stall_burst:
                    self.n_stalls += 1
                    return
                if sent > self.cut_after:
                    self.n_cuts += 1
                    break
                client.sendall(data)
        _shut(client, server)

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _shut(self._listener)
        self._listener.close()
        self.cut_all()


def _shut(*ends):
    for end in ends:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
