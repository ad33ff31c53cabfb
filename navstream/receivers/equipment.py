"""What a stream says of the station that sends it."""

from typing import NamedTuple


class Equipment(NamedTuple):
    """Texts are printable ASCII of up to 31 characters, and empty where nothing was said."""

    receiver: str = ""
    firmware: str = ""
    receiver_serial: str = ""
    antenna: str = ""  # with its radome, as the IGS names them
    antenna_serial: str = ""
    height_m: float | None = None  # of the antenna's reference point above the marker
    antenna_xyz_m: tuple[float, float, float] | None = None  # of that point
