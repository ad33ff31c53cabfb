"""What the daemon's health says of certificates and tokens."""

from collections.abc import Callable, Mapping, Sequence

from navstream.config.addresses import WebSocket
from navstream.config.network import DaemonConfig
from navstream.health import credentials
from navstream.health.facts import StationFacts
from navstream.health.findings import Finding
from navstream.service import certificates
from navstream.service.links import LinkEndpoint, LinkSetup


class CredentialWatch:
    """Made each time the config is loaded."""

    def __init__(self, config: DaemonConfig, setups: Mapping[str, object]) -> None:
        sources = [station.source for station in config.stations.values()]
        dials_tls = any(isinstance(source, WebSocket) and source.secure for source in sources)
        self.expiries = certificates.expiries(
            config.link.cert_file, config.link.ca_file if dials_tls else None, sources
        )
        self._limits = config.thresholds
        self._replacing = [name for name, setup in setups.items() if isinstance(setup, LinkSetup) and setup.token.old]

    def findings(
        self, stations: Sequence[StationFacts], find: Callable[[str], LinkEndpoint | None], unix_s: float
    ) -> list[Finding]:
        found = credentials.of_certificates(self.expiries, None, self._limits, unix_s)
        found += credentials.of_agents(stations, self._limits, unix_s)
        for end in filter(None, map(find, self._replacing)):
            found.append(credentials.of_overlap(end.station, end.setup.token.mark, end.uses_current_token))
        return found
