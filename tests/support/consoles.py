"""Daemons in the states that the console must show, for its tests and its screenshots."""

import functools
import json
import socket
import struct

import numpy as np

from navstream.service.demo import runoff
from navstream.simulate import constellation
from navstream.simulate.faults import Fault
from navstream.simulate.station import GFZ_STATIONS, elevation_deg
from tests.support.network import Server, TcpReceiver, until_reviewed
from tests.support.streams import NOON, block_4017, sbf
from tests.support.tools import real

MARKUP = "<img src=x onerror=alert(1)><b>"
RECEIVER = "<script>x</script> <i>4.1"
LONG_NAME = "ZVENIGOROD_OBSERVATORY_ROOF_NO_2"
DEAD = [f"X{number:02d}" for number in range(1, 14)]
END_S = NOON + 900
PATIENT = {"stale_after_s": 3600}  # the data is sent once


class RudeCaster(Server):
    def serve(self, client):
        client.recv(4096)
        client.sendall(f"HTTP/1.1 500 {MARKUP}\r\n\r\n".encode())


def source(receiver):
    return {"source": receiver.url, "silence_timeout_s": PATIENT["stale_after_s"]}


def answer(network, route):
    status, body = network.get(f"/api/v1/{route}")
    return json.loads(body) if status == 200 else None


@functools.cache
def overhead():
    """The satellites that POTS and ZWE2 both see best, the best first."""
    prns = constellation.PRNS
    heights = [elevation_deg(GFZ_STATIONS[name], prns, np.full(len(prns), NOON + 450)) for name in ("POTS", "ZWE2")]
    return prns[np.argsort(-np.min(heights, axis=0))].tolist()


@functools.cache
def directions(station):
    """By PRN, the azimuth and elevation in degrees of what the sick network's station sees well at its end."""
    place, prns = GFZ_STATIONS[station], constellation.PRNS
    north, east = np.radians([place.latitude_deg, place.longitude_deg])
    x, y, z = (constellation.positions_m(prns, np.full(len(prns), END_S)) - place.xyz_m()).T
    outwards = x * np.cos(east) + y * np.sin(east)
    azimuths = np.arctan2(y * np.cos(east) - x * np.sin(east), z * np.cos(north) - outwards * np.sin(north))
    heights = elevation_deg(place, prns, np.full(len(prns), END_S))
    return {prn: angles for prn, *angles in zip(prns, np.degrees(azimuths), heights, strict=True) if angles[1] > 20}


def sick(network):
    """Seven stations deliver a quarter hour, and fourteen nothing. The disk is filling.

    The first two of `overhead` turn unhealthy early and stay so, the third is lost for 78% of 12:05 to 12:10, and the
    next three raise many short alarms.
    """
    first, second, lost, *others = overhead()
    faults = [Fault("health-change", NOON + 90, END_S, prn) for prn in (first, second)]
    faults.append(Fault("untrackable", NOON + 330, NOON + 564, lost))
    faults += [Fault("alert-flag", at, at + 6, prn) for prn in others[:3] for at in range(NOON + 120, END_S - 120, 72)]
    streams = {name: b"".join(parts) for name, parts in runoff.streams(NOON, END_S, faults).items()}
    streams[LONG_NAME] = streams.pop("ZWE2")
    setup = sbf(5902, NOON, bytes(162) + struct.pack("20s20s", *RECEIVER.encode().split()))
    streams["WIND"] = setup + streams["WIND"] + block_4017(1, END_S - 6, [0] * 10)

    receivers = {name: network.keep(TcpReceiver()) for name in streams}
    refusing = network.keep(socket.socket())
    refusing.bind(("127.0.0.1", 0))
    stations = {name: source(receiver) for name, receiver in receivers.items()}
    stations |= {name: {"source": f"tcp://127.0.0.1:{refusing.getsockname()[1]}"} for name in DEAD}
    stations["CASTER"] = {"source": f"ntrip://127.0.0.1:{network.keep(RudeCaster()).port}/X"}
    stations["POTS"] = {"token_file": network.token("POTS")}
    network.daemon(stations, PATIENT | {"disk_free_percent": 100}, publish_after_s=3600)
    network.agent("POTS", **source(receivers["POTS"]))
    for name, data in streams.items():
        receivers[name].send(data)

    def is_settled():
        """The daemon works out each part in its own time, and a page may not ask again for half a minute."""
        overview, sky = answer(network, "overview"), answer(network, "stations/POTS")["sky"]
        elevations_deg = {int(row["satellite"][1:]): row["elevation_deg"] or 0 for row in sky}
        maps = {int(row["satellite"][1:]): row["percent"] for row in answer(network, "coverage")["satellites"]}
        return (
            sum(row["last_data"] == "2025-01-01T12:14:54" for row in overview["stations"]) == 7
            and (overview["alarms"]["total"], overview["alarms"]["ongoing"]) == (33, 2)
            and all(abs(elevations_deg.get(prn, 0) - up) < 0.5 for prn, (_, up) in directions("POTS").items())
            and answer(network, f"satellites/G{first:02d}")["healthy"] is False
            and maps[lost][144:] == [100, 22, 100]
        )

    until_reviewed(is_settled)


def captured(network):
    """Two stations deliver 67 s that a real mosaic receiver recorded of six systems, one through an agent."""
    receivers = {name: network.keep(TcpReceiver()) for name in "AB"}
    stations = {"A": {"token_file": network.token("A")}, "B": source(receivers["B"])}
    network.daemon(stations, PATIENT, publish_after_s=3600)
    network.agent("A", **source(receivers["A"]))
    for receiver in receivers.values():
        receiver.send(real("receivers/sbf_tcp_67s.sbf").read_bytes())
    until_reviewed(lambda: answer(network, "overview")["today"]["confirmed"] == 54)
    until_reviewed(lambda: all(answer(network, f"stations/{name}")["quality"] for name in "AB"))
    until_reviewed(lambda: answer(network, "overview")["systems"][0]["not_heard"])  # the almanac has been read
    until_reviewed(lambda: answer(network, "satellites/G16")["message"])
    until_reviewed(lambda: answer(network, "coverage?system=E")["date"])
