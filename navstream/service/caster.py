"""Fetches an NTRIP caster's source table."""

import socket
import time

from navstream.config.addresses import Ntrip
from navstream.config.common import NamedFile
from navstream.errors import NavstreamError
from navstream.receivers import ntrip, source_table
from navstream.service import credentials
from navstream.service.faults import describe

SILENCE_S = 15
DEADLINE_S = 120
_END = b"\nENDSOURCETABLE"


def fetch(caster: Ntrip, password: str, ca_file: NamedFile | None) -> bytes:
    """A plain socket, as the answer of NTRIP 1 is not HTTP."""
    answer, table, end_s = ntrip.Answer(table=True), bytearray(), time.monotonic() + DEADLINE_S
    try:
        with _connect(caster, ca_file) as connection:
            connection.sendall(ntrip.request(caster, password))
            while not answer.fault and _END not in table[-100:] and (data := connection.recv(1 << 16)):
                table += answer.feed(data)
                if len(table) > source_table.MAX_BYTES:
                    raise OSError(f"it is larger than the limit of {source_table.MAX_BYTES >> 20} MiB")
                if time.monotonic() > end_s:
                    raise OSError(f"it takes more than {DEADLINE_S} s")
        if not table:
            raise OSError(answer.fault or "the answer is empty")
    except OSError as error:
        raise NavstreamError(f"{caster}: cannot get the source table: {describe(error)}") from None
    return bytes(table)


def _connect(caster: Ntrip, ca_file: NamedFile | None) -> socket.socket:
    tls = credentials.client_context(ca_file) if caster.secure else None
    connection = socket.create_connection((caster.address.host, caster.address.port), SILENCE_S)
    return tls.wrap_socket(connection, server_hostname=caster.address.host) if tls else connection
