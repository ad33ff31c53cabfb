"""GFZ's NAVBIT file: one GPS satellite's L1 C/A subframes of one day, as gzipped classic NetCDF.

The bytes depend only on the arguments: there is no creation time, host or program version in them.
"""

import gzip

import numpy as np
import xarray as xr

from navstream.config.network import Credit
from navstream.gnss import gpstime
from navstream.gnss.signals import Signal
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


def encode(day: int, track: Track, credit: Credit) -> bytes:
    year, doy = gpstime.year_and_doy(day)
    scalars = {
        "version": VERSION,
        "year": year,
        "day_of_year": doy,
        "gps_week": gpstime.week_of(day),
        "prn": track.prn,
        "nofsfr": len(track.words),
    }
    variables = {name: xr.Variable((), np.int32(value)) for name, value in scalars.items()} | {
        "gps_word": xr.Variable("gps_word", np.arange(1, 11, dtype=np.int16)),
        "time": xr.Variable("time", track.second_of_day.astype(np.int32)),
        "multiplicity": xr.Variable("time", track.multiplicity.astype(np.int32)),
        "navbits": xr.Variable(("gps_word", "time"), track.words.T.astype(np.int32)),
    }
    for name, (units, long_name) in _LABELS.items():
        variables[name].attrs = {"units": units, "long_name": long_name}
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
    dataset = xr.Dataset(variables, attrs={key: value for key, value in attributes.items() if value})
    content = dataset.to_netcdf(engine="scipy", format="NETCDF3_CLASSIC")
    packed = gzip.compress(bytes(content), 6, mtime=0)
    return packed[:9] + b"\xff" + packed[10:]  # Python versions differ in the header's system byte
