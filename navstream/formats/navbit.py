"""One satellite's pages of one signal and day, as gzipped classic NetCDF. For GPS L1 C/A it is GFZ's NAVBIT file.

The bytes depend only on the arguments: there is no creation time, host or program version in them.
"""

import gzip

import numpy as np

from navstream.config.network import Credit
from navstream.formats import netcdf
from navstream.formats.netcdf import Variable
from navstream.gnss import gpstime
from navstream.gnss.signals import GPS_L1CA, SYSTEMS, Signal
from navstream.voting.day import Track

VERSION = 1

# GFZ's names and units, but for one word: it has "seconds since midnight GPS time", which xarray takes for
# a calendar reference and refuses to open.
_LABELS = {
    "version": ("n/a", "data format version"),
    "year": ("years", "year"),
    "day_of_year": ("days", "day since beginning of year"),
    "gps_week": ("weeks", "GPS week number"),
    "prn": ("n/a", "pseudorandom code number"),
    "nofsfr": ("n/a", "number of subframes"),
    "gps_word": ("n/a", "GPS word number within subframe (1,2,...,10)"),
    "time": ("seconds after midnight GPS time", "time tag of subframe head"),
    "multiplicity": ("n/a", "number of validated subframes"),
    "navbits": ("n/a", "navigation data bits"),
}
_COMMENT = (
    "Each column of navbits is one subframe as transmitted: ten 30-bit words with parity, the first bit of "
    "each in bit 29. time is the second of the GPS day at which the subframe began, by the satellite's clock. "
    "multiplicity counts the stations that delivered exactly these bits. Subframes that no station delivered, "
    "or on which the stations were tied, are left out."
)


def file_name(signal: Signal, day: int, track: Track) -> str:
    year, doy = gpstime.year_and_doy(day)
    return f"NAVBIT-{signal.name}-{year}-{doy:03d}-{track.prn:02d}-{len(track.words):05d}.nc.gz"


def _own_labels(signal: Signal, track: Track) -> tuple[dict[str, tuple[str, str]], dict[str, str | np.int32]]:
    """What a file of any other signal says differently, of its variables and of itself."""
    labels = {
        "prn": ("n/a", "satellite number, as in RINEX"),
        "nofsfr": ("n/a", "number of pages"),
        "word": ("n/a", "number of the 30-bit word within the page"),
        "time": (_LABELS["time"][0], "start of the page, by the satellite's clock"),
        "multiplicity": ("n/a", "number of stations that delivered exactly these bits"),
    }
    zeroed = ", ".join(f"{first}-{last}" for first, last in signal.zeroed)
    return labels, {
        "title": f"{signal.name} navigation message data",
        "comment": f"Each column of navbits is {signal.layout}. Its {signal.bits} bits are cut into words of 30, the "
        "first bit of each in bit 29, and the last word is padded with zeros. Bits that no check protects are stored "
        "as zero: zeroed_bits lists them, counting from 0. Pages that no station delivered, or on which the stations "
        "were tied, are left out." + ("" if SYSTEMS[signal.system].module else " No elevation mask applies."),
        "signal": signal.name,
        "satellite": signal.satellite(track.prn),
        "rinex_code": signal.code,
        "page_bits": np.int32(signal.bits),
        "page_period_ms": np.int32(signal.period_ms),
        "check": signal.check,
        "zeroed_bits": zeroed or "none",
    }


def encode(day: int, track: Track, credit: Credit, signal: Signal = GPS_L1CA) -> bytes:
    gfz = signal is GPS_L1CA
    word, labels, own = ("gps_word", {}, {}) if gfz else ("word", *_own_labels(signal, track))
    year, doy = gpstime.year_and_doy(day)
    scalars = {
        "version": VERSION,
        "year": year,
        "day_of_year": doy,
        "gps_week": gpstime.week_of(day),
        "prn": track.prn,
        "nofsfr": len(track.words),
    }
    variables = {name: Variable((), np.array(value, np.int32), {}) for name, value in scalars.items()} | {
        word: Variable((word,), np.arange(1, signal.words + 1, dtype=np.int16), {}),
        "time": Variable(("time",), track.second_of_day.astype(np.int32) if gfz else track.ms_of_day / 1000, {}),
        "multiplicity": Variable(("time",), track.multiplicity.astype(np.int32), {}),
        "navbits": Variable((word, "time"), track.words.T.astype(np.int32), {}),
    }
    for name, variable in variables.items():
        variable.attributes.update(zip(("units", "long_name"), (_LABELS | labels)[name], strict=True))
    attributes = {
        "title": "GPS L1 C/A navigation message data",
        "institution": credit.institution,
        "institution_url": credit.institution_url,
        "source": "GNSS ground stations, by majority vote",
        "history": "Written by navstream from the stations' raw files",
        "digital_object_identifier": credit.doi,
        "license": credit.licence,  # spelt as in the ACDD convention
        "reference": "The layout follows Beyerle et al. (2009), GPS Solutions 13, 35-41",
        "comment": _COMMENT,
    }
    content = netcdf.encode(variables, {key: value for key, value in (attributes | own).items() if value})
    # Much of the other signals is random to a compressor, and they are fifty times as large.
    return gzipped(content, 6 if gfz else 2)


def gzipped(content: bytes, level: int) -> bytes:
    """The same bytes on every host and day."""
    packed = gzip.compress(content, level, mtime=0)
    return packed[:9] + b"\xff" + packed[10:]  # Python versions differ in the header's system byte
