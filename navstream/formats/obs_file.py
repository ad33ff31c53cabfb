"""A file of observations in any format that is read: RINEX or a receiver's own. The content tells which."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from navstream.config.installation import Installation
from navstream.formats import ashtech, ismr, recognition, rinex_obs, rtcm_file
from navstream.gnss.geodesy import Position
from navstream.gnss.gpstime import DAY_S, DateHint
from navstream.inputs import packing, pieces, text
from navstream.inputs.text import InputError, OtherKindError, Problem
from navstream.receivers._format import Format
from navstream.receivers._leica import Leica
from navstream.receivers.measurements import Stream
from navstream.receivers.observations import SECOND_NS, Observations
from navstream.receivers.scintillation import Indices

_MDB_SYNC = b"\x9c\xae"
_CONVERTIBLE = {"Trimble RT17", "Trimble RT27", "Javad GREIS", "BINEX", "NovAtel ASCII"}
_MAKERS = {  # their formats that are not read: by the name, and by what the first bytes hold
    "Leica": (r"\.(m\d\d|mdb|lb2)$", rb"\A\x9c\xae"),
    "Ashtech": (r"\.(aer|atm)$|^[bgru]\w{4}[a-z]\d\d\.\d{3}$", rb"\AVersion: ?\d|\$PASHR,(MPC|MBN|MCA|PBN|ATM)"),
}


def formats_of(path: Path, first: bytes) -> list[Callable[[], Format]] | None:
    """What to scan a file for, if not the usual formats."""
    is_mdb = first.startswith(_MDB_SYNC) or re.search(r"(?i)\.(m\d\d|mdb)$", packing.bare_name(path))
    return [Leica] if is_mdb else None


class ObservationFile:
    """What the attributes say is complete only once `tables` has run to its end."""

    def __init__(
        self,
        path: Path,
        systems: str = "G",
        columns: str = rinex_obs.USUAL_COLUMNS,
        date: DateHint | None = None,
        channels: Mapping[int, int] | None = None,
    ) -> None:
        """`columns` is a pattern for what to read of RINEX, such as "[GE][CL][15].". A raw file gives all it has.

        RTCM takes the `date` and GLONASS's `channels` where it has none of its own.
        """
        self._date, self._channels = date, channels
        self.path, self.name, self._systems = path, text.label(path), systems
        self.problems: list[Problem] = []
        self._pieces = pieces.read(path, self.problems.append)
        self._first = next(self._pieces, b"")
        self._formats = formats_of(path, self._first)
        self.stream = Stream(systems, self._formats)
        self._position: Position | None = None
        self.header: rinex_obs.ObservationHeader | None = None
        if rinex_obs.is_rinex(self._first):
            self.header, self._body = rinex_obs.read(
                self._first, self._pieces, self.name, self.problems.append, systems, columns
            )
        self._is_b_file = ashtech.is_b_file(self._first)
        self.is_e_file = not self.header and ashtech.is_e_file(self._first)
        self.is_ismr = not self.header and ismr.is_ismr(self._first)

    @property
    def marker(self) -> str:
        if self.header:
            return self.header.marker
        return ashtech.site(self.path) if self._is_b_file or self.is_e_file else ""

    @property
    def indices(self) -> list[Indices]:
        """Of scintillation. A file may have them and no observations."""
        return self.stream.indices

    @property
    def position(self) -> Position | None:
        return self.header.position if self.header else self._position or self.stream.position

    @property
    def channels(self) -> dict[int, int]:
        """GLONASS's frequency numbers, by slot. RINEX has them from version 3.02 on."""
        return self.header.channels if self.header else self.stream.channels

    @property
    def installation(self) -> Installation:
        """What a raw file says of its station's equipment."""
        return self.stream.installation

    @property
    def unused(self) -> dict[str, int]:
        """What RTCM holds and is not used, by its description."""
        if self.stream.rtcm:
            return self.stream.rtcm.unused
        frames = self.stream.scanner.rtcm_frames
        return {"messages among another format's": frames} if frames else {}

    @property
    def is_companion(self) -> bool:
        """Whether it adds something to other files' observations, if it has none itself."""
        return self.is_e_file or bool(self.indices)

    def tables(self) -> Iterator[tuple[str, Observations]]:
        """A system's letter and some of its observations, in the order of the file. It fails if there are none."""
        found = False
        for system, table in self._body if self.header else self._raw():
            found = True
            yield system, table
        if not found:
            raise self._refusal()

    def start_s(self) -> int:
        """When it begins, at little cost. This uses the file up."""
        if self.header and self.header.first_s is not None:
            return self.header.first_s
        if self.is_e_file:
            return ashtech.noon_s(self.path) - DAY_S // 2
        for _, table in self._body if self.header else self._raw():
            return int(table["time_ns"].min()) // SECOND_NS
        if not self.indices:
            raise self._refusal()
        return int(self.indices[0]["end_s"].min())

    def _raw(self) -> Iterator[tuple[str, Observations]]:
        content: Iterator[bytes] = itertools.chain([self._first], self._pieces)
        if self._is_b_file:
            table, self._position = ashtech.read(ashtech.whole(content, self.name), self.path, self.problems.append)
            if len(table["prn"]) and "G" in self._systems:
                yield "G", table
        elif self.is_ismr:
            self.indices.extend(filter(len, ismr.read(content, self.name, self.problems.append)))
        elif not self.is_e_file:
            size, beginning = 0, None
            if not self._formats:
                beginning, content = rtcm_file.look_ahead(content, self.path, self._date)
            if beginning:
                self.stream.rtcm = beginning.switch_on(self.stream.scanner, self._channels)
            for piece in content:
                size += len(piece)
                yield from self.stream.feed(piece).items()
            yield from self.stream.feed(b"", final=True).items()
            if "messages without a date" in self.unused:
                self.problems.append(Problem(self.name, None, rtcm_file.NO_DATE))
            if self.stream.rtcm and (count := self.stream.rtcm.misdated):
                self.problems.append(Problem(self.name, None, rtcm_file.MISDATED.format(count)))
            if self._first.startswith(_MDB_SYNC) and 0 < (skipped := self.stream.skipped_bytes) < size:
                # Other makers' logs may hold text between the blocks, but MDB has only records.
                self.problems.append(Problem(self.name, None, f"{skipped:,} bytes of damaged records are left out"))

    def _refusal(self) -> InputError:
        if self.problems and not self.is_companion:
            return InputError(*self.problems[0])
        if not self._first:
            return OtherKindError(self.name, None, "it is empty")
        if self.header:
            return InputError(self.name, None, f"it holds no {rinex_obs.named(self._systems)}observations")
        if self.stream.unread:
            kinds = " and ".join(self.stream.unread)
            return InputError(self.name, None, f"it holds {kinds}, which is not decoded; convert it to RINEX first")
        if self.stream.scanner.rtcm_frames and not self.stream.rtcm:
            cause = "it holds no observations but perhaps in RTCM, which is not read among another format's frames"
            return OtherKindError(self.name, None, cause)
        if self.is_companion:
            held = "ephemerides" if self.is_e_file else "scintillation indices"
            return OtherKindError(self.name, None, f"it holds only {held}; give the observations of that time with it")
        name = packing.bare_name(self.path).lower()
        for maker, (ending, content) in _MAKERS.items():
            if re.search(ending, name) or re.search(content, self._first[:4096]):
                advice = "convert it to RINEX first, with the maker's converter or teqc"
                return InputError(self.name, None, f"it looks like a file of {maker}'s, which is not read; {advice}")
        if (other := recognition.format_name(self._first[: recognition.SAMPLE_BYTES])) in _CONVERTIBLE:
            cause = f"its format is {other}, which is not decoded; convert it to RINEX first"
            return OtherKindError(self.name, None, cause)
        known = "RINEX, SBF measurement blocks, UBX RXM-RAWX, NovAtel's RANGE and RANGECMP, Leica MDB, Ashtech B-files"
        known += ", and RTCM 3's MSM4 to MSM7, 1004 and 1012"
        return OtherKindError(self.name, None, f"it holds no observations that are read: these are {known}")
