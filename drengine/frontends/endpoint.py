"""Where a front end listens."""

import os
import socket
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address

from drengine.model.errors import BadParameterError, StorageError


@dataclass(frozen=True)
class Endpoint:
    """A numeric address and a port. Port 0 asks for any free one."""

    host: IPv4Address | IPv6Address
    port: int

    @property
    def is_ipv6(self) -> bool:
        return self.host.version == 6

    def url(self, scheme: str) -> str:
        host = f"[{self.host}]" if self.is_ipv6 else self.host
        return f"{scheme}://{host}:{self.port}"

    def bind_error(self, protocol: str, errno: int | None) -> StorageError:
        cause = os.strerror(errno or 0)
        return StorageError(
            f"cannot listen for {protocol} on {self.host} port {self.port}: {cause}"
        )


def resolve_host(host: str) -> IPv4Address | IPv6Address:
    """One address for both front ends, since ZeroMQ binds no host names. IPv4 is preferred."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise BadParameterError(f"cannot find the host {host!r}: {error}") from None
    return min((ip_address(entry[4][0]) for entry in found), key=lambda address: address.version)
