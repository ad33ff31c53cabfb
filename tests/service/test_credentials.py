"""Tokens that are replaced, and certificates that run out."""

import json
import ssl
from datetime import UTC, datetime, timedelta

import pytest
import trustme
from click.testing import CliRunner

from navstream.cli.main import cli
from navstream.config import agent as agent_config
from navstream.errors import NavstreamError
from navstream.service import certificates
from navstream.service.daemon.main import DaemonSetup
from navstream.service.faults import describe
from tests.support.network import TcpReceiver, free_port, until
from tests.support.streams import NOON, run

AGENT = "[agent]\nstation = 'A'\nsource = 'tcp://127.0.0.1:1'\n"
NEW = "n" * 43


def command(*arguments, given=None):
    return CliRunner().invoke(cli, list(map(str, arguments)), input=given, catch_exceptions=False).stdout


def certify(folder, days):
    end, authority = datetime.now(UTC).replace(microsecond=0) + timedelta(days), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1", not_after=end)
    certificate.private_key_and_cert_chain_pem.write_to_path(folder / "cert.pem")
    return int(end.timestamp())


@pytest.mark.parametrize("dialler", ["agent", "daemon"])
def test_a_token_is_replaced_without_a_refusal_and_certificates_warn_until_they_are_renewed(network, dialler):
    end_unix_s, receiver, http = certify(network.folder, 29), network.keep(TcpReceiver()), free_port()
    settings = {"token_file": None, "token": "secret-of-A", "http": f"127.0.0.1:{http}"}
    if dialler == "agent":
        daemon = network.daemon(["A"], tls_cert_file="cert.pem")
        settings |= {"daemon": f"wss://127.0.0.1:{network.port}", "ca_file": "ca.pem"}
    else:
        address = f"127.0.0.1:{free_port()}"
        settings |= {"daemon": None, "listen": address, "tls_cert_file": "cert.pem"}
    agent = network.agent("A", receiver.url, **settings)
    if dialler == "daemon":
        agent.logs("agent started")
        daemon = network.daemon({"A": {"source": f"wss://{address}", "token_file": "A.token"}}, ca_file="ca.pem")
    receiver.send(run(NOON, 5))
    listener, port = (daemon, network.http) if dialler == "agent" else (agent, http)

    def kinds(port=network.http):
        return {(each["kind"], each["station"]) for each in json.loads(network.get("/healthz", port)[1])["findings"]}

    def replace(service, *options, given=None):
        return command("replace-token", "a", "--config", service.config, *options, given=given)

    expiring = "certificate_expiring", None if dialler == "agent" else "A"
    until(lambda: expiring in kinds() & kinds(port))
    (line,) = [line for line in network.get("/metrics", port)[1].decode().splitlines() if 'key="tls_cert_file"' in line]
    assert float(line.split()[-1]) == end_unix_s

    new = replace(daemon)
    assert replace(daemon) == new
    with pytest.raises(NavstreamError, match="has not been reloaded"):
        replace(daemon, "--finish")
    daemon.reload()
    daemon.logs("link up", 2)
    assert ("old_token", "A") in kinds()
    with pytest.raises(NavstreamError, match="A is not connected with the new token"):
        replace(daemon, "--finish")
    replace(agent, given=new)
    agent.reload()
    until(lambda: ("new_token", "A") in kinds())
    replace(daemon, "--finish")
    daemon.reload()
    daemon.logs("link up", 4)
    assert not {"old_token", "new_token"} & {kind for kind, _ in kinds()}
    assert "cannot connect" not in daemon.log + agent.log
    assert new.strip() not in daemon.log + agent.log

    certify(network.folder, 31)
    listener.reload()
    until(lambda: expiring not in kinds() | kinds(port))


def test_after_the_overlap_the_old_token_is_refused(tmp_path):
    (config := tmp_path / "stations.toml").write_text("[daemon]\ndata_dir = 'd'\n[stations.A]\ntoken_file = 't'\n")
    (tmp_path / "t").write_text("old\n")
    (tmp_path / "t").chmod(0o640)
    new = command("replace-token", "A", "--config", config).strip()

    def admitted():
        token = DaemonSetup.load(config).stations["A"].token
        return [text for text in ("old", new, "other", "") if token.shown_by(f"Bearer {text}")]

    assert admitted() == ["old", new]
    assert [path.stat().st_mode & 0o777 for path in tmp_path.glob("t*")] == [0o640, 0o640]
    command("replace-token", "A", "--config", config, "--finish", "--force")
    assert admitted() == [new]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_agent_takes_one_daemons_token_and_the_rest_of_its_config_stays(tmp_path, encoding):
    text = AGENT + "# 'A' is in Köln\ndaemon = ['wss://a.example', 'wss://b.example']\ntoken = [\n 'AA',\n 'A',\n]\n"
    (config := tmp_path / "agent.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    arguments = "replace-token", "A", "--config", config
    with pytest.raises(NavstreamError, match="say whose token it is"):
        command(*arguments, given=NEW)
    with pytest.raises(NavstreamError, match="must hold the token alone"):
        command(*arguments, "--daemon", "wss://b.example", given="")
    command(*arguments, "--daemon", "wss://b.example", given=NEW + "\r\n")
    assert list(agent_config.load(config).peers.values()) == ["AA", NEW]
    assert config.read_bytes() == text.replace(" 'A',", f' "{NEW}",').replace("\n", "\r\n").encode(encoding)


@pytest.mark.parametrize(
    "text",
    [
        "[daemon]\ndata_dir = 'd'\ntls_cert_file = 'cert.pem'",
        AGENT + "listen = '127.0.0.1:1'\ntls_cert_file = 'cert.pem'",
        AGENT + "daemon = 'wss://127.0.0.1:1'\nca_file = 'cert.pem'",
    ],
)
def test_check_refuses_an_expired_certificate(tmp_path, text):
    (config := tmp_path / "my.toml").write_text(text)
    end_unix_s = certify(tmp_path, 1)
    (found,) = json.loads(command("check", "--config", config, "--json"))["certificates"]
    assert datetime.fromisoformat(found["expires_utc"]).timestamp() == end_unix_s
    certify(tmp_path, -1)
    with pytest.raises(NavstreamError, match=r"my.toml: \w+: the certificate in .*cert.pem expired at 20"):
        command("check", "--config", config)


def test_a_caller_that_meets_an_expired_certificate_is_not_sent_to_check_names(tmp_path):
    certify(tmp_path, -1)
    serving = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    serving.load_cert_chain(tmp_path / "cert.pem")
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = ssl.create_default_context(cafile=tmp_path / "ca.pem").wrap_bio(down, up, server_hostname="127.0.0.1")
    for end in (client, serving.wrap_bio(up, down, server_side=True)):
        with pytest.raises(ssl.SSLWantReadError):
            end.do_handshake()
    with pytest.raises(ssl.SSLCertVerificationError) as caught:
        client.do_handshake()
    assert describe(caught.value).endswith("has expired); check its dates and the CA's, and this host's clock")


def test_an_expired_ca_beside_its_successor_passes(tmp_path):
    certify(tmp_path, -1)
    (tmp_path / "both.pem").write_text((tmp_path / "cert.pem").read_text() + (tmp_path / "ca.pem").read_text())
    (config := tmp_path / "my.toml").write_text(AGENT + "daemon = 'wss://127.0.0.1:1'\nca_file = 'both.pem'")
    assert "good agent config" in command("check", "--config", config)


def test_the_dates_of_the_systems_cas_equal_openssls():
    context = ssl.create_default_context()
    context.load_verify_locations(cadata=trustme.CA().cert_pem.bytes().decode())  # its year needs four digits
    ours = list(map(certificates.end_unix_s, context.get_ca_certs(binary_form=True)))
    assert ours == [ssl.cert_time_to_seconds(each["notAfter"]) for each in context.get_ca_certs()] != []
