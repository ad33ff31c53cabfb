"""What a Septentrio says of its station, in the SBF block ReceiverSetup."""

import re
import struct

from navstream.config.installation import Installation

KIND = ("SBF", 5902)
_LAYOUT = struct.Struct("<16x60s20s20s40s20s20s20s20s20s3f60x40s32x3s")
_FIRST_REVISION_BYTES = 268
_UNSET = ("Unknown", "SEPT")  # the maker's defaults


def installation(block: bytes) -> Installation:
    if len(block) < _FIRST_REVISION_BYTES:
        return Installation()
    *texts, up_m, east_m, north_m, product, country = _LAYOUT.unpack_from(block.ljust(_LAYOUT.size, b"\0"))
    marker, number, observer, agency, serial, board, firmware, antenna_serial, antenna = map(_text, texts)
    receiver = f"SEPT {_text(product).upper()}" if _text(product) else board  # as the IGS names them
    found = Installation(
        marker,
        number,
        country.decode() if re.fullmatch(b"[A-Z]{3}", country) else "",
        observer,
        agency,
        receiver,
        serial,
        firmware,
        antenna,
        antenna_serial,
    )
    if all(abs(part_m) <= 1000 for part_m in (up_m, east_m, north_m)):
        return found._replace(antenna_height_m=up_m, antenna_east_m=east_m, antenna_north_m=north_m)
    return found


def _text(field: bytes) -> str:
    text = re.sub(rb"[^ -~]", b"?", field.partition(b"\0")[0]).decode().strip()
    return "" if text in _UNSET else text
