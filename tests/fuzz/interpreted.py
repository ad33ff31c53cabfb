"""The targets whose parsers are Python and NumPy. Each takes a mode and bytes, as in compiled.py."""

from navstream.config.installation import Installation
from navstream.formats import recognition, rinex_installation, rtcm_orbits
from navstream.receivers import mounts, ntrip, receiver_setup, source_table
from tests.support.streams import NOON

ORBIT_BYTES = {1019: 61, 1020: 45, 1042: 64, 1044: 61, 1045: 62, 1046: 63}  # by RTCM's message


def orbits(mode, body):
    """The mode picks the message, and whether an epoch came before it."""
    kind, size = list(ORBIT_BYTES.items())[mode % len(ORBIT_BYTES)]
    message = (kind << 500 | int.from_bytes(body[:64].ljust(64, b"\0")) >> 12).to_bytes(64)[:size]
    heard_ms = -1 if mode & 128 else 1000 * NOON
    rtcm_orbits.ephemerides({message: (heard_ms, heard_ms, 1)}, NOON)


def formats(mode, body):
    """Frames may repeat, so that one which passes its check can soon make a name."""
    assert recognition.format_name(body * (1 + mode % 2)) != ""


def setup(mode, body):
    """Whatever a receiver calls itself must fit a RINEX header, and be read back from it."""
    said = receiver_setup.installation(body.ljust(mode * 2, b"\0")).over(Installation("POTS"))
    lines = [*rinex_installation.text_lines(said), rinex_installation.offsets_line(said)]
    assert all(len(content) <= 60 and content.isascii() and content.isprintable() for content, _ in lines)
    assert (
        rinex_installation.parse(f"{content:60}{label}" for content, label in lines).receiver
        == said.receiver[:20].strip()
    )


def table(mode, body):
    if mode & 1:
        answer = ntrip.Answer(table=True)
        body = answer.feed(body[: mode // 2]) + answer.feed(body[mode // 2 :])
    found = source_table.parse(body.decode("latin-1")).mounts
    assert {mount.delivers for mount in found} <= {"auto", "observations", "bytes"}
    chosen, left_out = mounts.choose(found, mounts.Wish(), set(), {}, {})
    assert len(chosen) + len(left_out) <= len(found)
