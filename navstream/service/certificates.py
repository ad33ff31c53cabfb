"""When the certificates that a config names expire.

Python's ssl module gives the dates only of CAs and of verified peers, and a station has no library for X.509.
"""

import base64
import re
from collections.abc import Iterable
from datetime import UTC, datetime

from navstream.config.common import NamedFile, ReceiverConfig
from navstream.errors import explain
from navstream.health.credentials import Expiry
from navstream.text import decode

_PEM = re.compile("-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----([^-]*)-----END")
_VERSION, _UTC_TIME = 0xA0, 0x17  # tags of DER


def expiries(chain: NamedFile | None, ca_file: NamedFile | None, sources: Iterable[object]) -> list[Expiry]:
    """Of files that OpenSSL has taken. A chain needs all its certificates, while a CA file may keep old ones."""
    receivers = (each for each in sources if isinstance(each, ReceiverConfig))
    casters = {each.ca_file for each in receivers if getattr(each.url, "secure", False)}
    files = [(chain, "tls_cert_file", min), (ca_file, "ca_file", max), *((f, "source_ca_file", max) for f in casters)]
    return sorted(Expiry(pick(_ends(file)), key, str(file.path)) for file, key, pick in files if file)


def _ends(file: NamedFile) -> list[int]:
    try:
        if ends := [end_unix_s(base64.b64decode(text)) for text in _PEM.findall(decode(file.path.read_bytes()))]:
            return ends
    except OSError as error:
        raise file.error(explain(error)) from None
    except (ValueError, IndexError):
        pass
    raise file.error(f"{file.path} holds no certificate with a date of expiry that can be read")


def end_unix_s(der: bytes) -> int:
    """notAfter, by RFC 5280, section 4.1."""
    fields = _parts(_parts(_parts(der)[0][1])[0][1])  # of tbsCertificate
    _serial, _signature, _issuer, (_, validity), *_ = fields[fields[0][0] == _VERSION :]
    tag, digits = _parts(validity)[1]
    century = ("19" if digits >= b"50" else "20") if tag == _UTC_TIME else ""
    return int(datetime.strptime(century + digits.decode(), "%Y%m%d%H%M%S%z").timestamp())


def _parts(der: bytes) -> list[tuple[int, bytes]]:
    """The tag and the content of each value."""
    parts, at = [], 0
    while at < len(der):
        tag, size, at = der[at], der[at + 1], at + 2
        if size & 0x80:
            size, at = int.from_bytes(der[at : at + (size & 0x7F)]), at + (size & 0x7F)
        parts.append((tag, der[at : at + size]))
        at += size
    return parts


def iso(unix_s: int) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
