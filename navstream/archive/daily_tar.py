"""A day's GPS L1 C/A files as one tar, named and placed as at GFZ, so that its downloaders work on a copy of ours."""

import io
import tarfile
from collections.abc import Mapping
from datetime import date

from navstream.gnss import gpstime
from navstream.gnss.signals import GPS_L1CA

FOLDER = "gnss/GNSS-GPS-1-NAVBIT"
_OWNER = "navstream"
_OWNER_AT = 265  # in a tar header
_UNIX_EPOCH_DAY = gpstime.day_of(date(1970, 1, 1))
_LAST_MTIME = 8**11 - 1  # that a header can hold


def path(day: int) -> str:
    year, doy = gpstime.year_and_doy(day)
    return f"{FOLDER}/y{year}/GNSS-GPS-1-NAVBIT+{year}_{doy:03d}_A.tar"


def is_member(name: str) -> bool:
    return name.startswith(f"NAVBIT-{GPS_L1CA.name}-")


def is_ours(content: bytes) -> bool:
    return content.startswith(_OWNER.encode(), _OWNER_AT)


def build(day: int, contents: Mapping[str, bytes]) -> bytes:
    """Empty if there is no member. The bytes depend only on the arguments."""
    names, buffer = sorted(filter(is_member, contents)), io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.USTAR_FORMAT) as tar:
        for name in names:
            member = tarfile.TarInfo(name)
            member.size, member.uname, member.gname = len(contents[name]), _OWNER, _OWNER
            member.mtime = min((day + 1 - _UNIX_EPOCH_DAY) * gpstime.DAY_S, _LAST_MTIME)
            tar.addfile(member, io.BytesIO(contents[name]))
    return buffer.getvalue() if names else b""
