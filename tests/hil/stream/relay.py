"""A TCP relay on loopback that can be cut, as a cable can."""

import contextlib
import select
import socket
import threading


class Relay:
    """While `cut`, it swallows every byte, and a connection that lost any never works again."""

    def __init__(self, target):
        self._target = ("127.0.0.1", int(target.rpartition(":")[2]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.cut = False
        self._closing = False
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._closing = True
        self._thread.join()

    def _serve(self):
        peers, dead = {}, set()
        while not self._closing:
            for ready in select.select([self._listener, *peers], [], [], 0.05)[0]:
                if ready is self._listener:
                    near = ready.accept()[0]
                    try:
                        far = socket.create_connection(self._target)
                    except OSError:
                        near.close()
                        continue
                    peers |= {near: far, far: near}
                elif ready in peers:
                    self._pass_on(ready, peers, dead)
        for end in [self._listener, *peers]:
            end.close()

    def _pass_on(self, source, peers, dead):
        with contextlib.suppress(OSError):
            if data := source.recv(2**16):
                if self.cut:
                    dead.update((source, peers[source]))
                if source not in dead:
                    peers[source].sendall(data)
                return
        other = peers.pop(source)
        del peers[other]
        source.close()
        other.close()
