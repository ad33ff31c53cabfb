"""NAME.seal, which stands beside each finished file of a spool (docs/files.md)."""

import contextlib
import json
import math
import re
from pathlib import Path
from typing import NamedTuple

from navstream.link.messages import MAX_FILE_BYTES
from navstream.link.sender import Listing
from navstream.storage.disk import Disk
from navstream.storage.sealed import Seal

SEAL_VERSION = 2  # version 1 lacks `settled_with`
SEAL = ".seal"
MAX_SEAL_BYTES = 32 << 10

_MALFORMED = (ValueError, KeyError, TypeError, OverflowError, RecursionError)


class SpoolSeal(NamedTuple):
    listing: Listing
    confirmed_running_s: float | None  # once every daemon has confirmed the file
    settled_with: set[str]  # the daemons that have confirmed it, or noted its loss, while another has not

    def encode(self, unix_s: float) -> bytes:
        seal = {
            "version": SEAL_VERSION,
            "size": self.listing.size,
            "sha256": self.listing.sha256,
            "lost": self.listing.lost,
            "confirmed_at": None if self.confirmed_running_s is None else unix_s,
            "confirmed_running_s": self.confirmed_running_s,
            "settled_with": sorted(self.settled_with),
        }
        return json.dumps(seal).encode()

    @classmethod
    def decode(cls, data: bytes) -> "SpoolSeal | None":
        with contextlib.suppress(*_MALFORMED):
            seal, running_s = json.loads(data), None
            listing = Listing(int(seal["size"]), seal["sha256"], lost=str(seal["lost"])[:200])
            if seal["confirmed_at"] is not None:
                running_s = float(seal.get("confirmed_running_s", 0))
                running_s = running_s if math.isfinite(running_s) else 0
            if re.fullmatch("[0-9a-f]{64}", listing.sha256) and 0 <= listing.size <= MAX_FILE_BYTES:
                return cls(listing, running_s, set(seal.get("settled_with", ())))
        return None


def seal_beside(path: Path) -> Seal | None:
    """What the seal of a file says that was copied out of a spool with it."""
    with contextlib.suppress(OSError, *_MALFORMED):
        seal = json.loads(Disk().read(path.with_name(path.name + SEAL), MAX_SEAL_BYTES))
        return Seal(int(seal["size"]), str(seal["sha256"]))
    return None
