"""Loopback ports for a daemon that binds them later, or more than once."""

import socket
from collections.abc import Iterator
from random import SystemRandom

_PORTS = range(20_000, 30_000)
"""Below the ports that the kernel hands out, which anything could take in the meantime."""


def free_ports() -> Iterator[int]:
    # Not seeded: two runs with one seed may share a machine.
    for port in SystemRandom().sample(_PORTS, 100):
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        yield port
