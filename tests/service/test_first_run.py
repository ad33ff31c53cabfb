"""What a newcomer sets up: docs/first-run.md, spools and tokens."""

import os
import re
import signal
import subprocess
import sys
import time

import pytest
from click.testing import CliRunner

from navstream.cli.main import cli
from navstream.config import agent
from navstream.gnss import gpstime
from tests.support.network import LiveReceiver, free_port
from tests.support.streams import run
from tests.support.tools import ROOT


def command(*arguments):
    result = CliRunner().invoke(cli, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_commands_of_the_first_run_raise_no_alarm(network):
    """Only the addresses differ from the page."""
    receiver = network.keep(LiveReceiver(lambda _: run(gpstime.from_unix(time.time()) // 6 * 6 - 6, 1)))
    page = (ROOT / "docs/first-run.md").read_text().partition("## With a receiver")[2]
    script = "".join(re.findall("```sh\n(.*?)```", page, re.DOTALL))
    for old, new in {
        "serial:///dev/ttyS0?baud=115200": receiver.url,
        ":7452": f":{free_port()}",
        "[daemon]": rf'[daemon]\nlisten = "127.0.0.1:{network.port}"\nhttp = "127.0.0.1:{network.http}"',
    }.items():
        assert old in script
        script = script.replace(old, new)
    program = f'navstream() {{ {sys.executable} -m navstream "$@"; }}\n'
    with (network.folder / "shown").open("w") as shown:
        shell = subprocess.Popen(["sh", "-ec", program + script], cwd=network.folder, stdout=shown, process_group=0)
    try:
        assert shell.wait(120) == 0
        assert network.status()["findings"] == []
    finally:
        os.killpg(shell.pid, signal.SIGKILL)
    at_daemon, at_agent, sent, blocks, link = (network.folder / "shown").read_text().splitlines()
    assert at_daemon == at_agent == "OK: good data flows"
    assert link == f"  ws://127.0.0.1:{network.port}: connected; 0 bytes wait."
    size, count = (int(n.replace(",", "")) for n in re.search(r"sent (\S+) bytes \(0 .* and (\S+) GPS", sent).groups())
    assert size == 60 * count > 0
    assert re.fullmatch(rf"  Blocks: .*4017.* {count:,}", blocks)


def test_configs_in_one_folder_get_a_spool_each_but_leave_no_data_behind(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    (tmp_path / "stations.toml").write_text('[daemon]\ndata_dir = "data"\n')
    files = {"A": "agent.toml", "B": "agent-B.toml", "C": "c.toml"}
    for station, name in files.items():
        (tmp_path / name).write_text(command("add-station", station, "--config", tmp_path / "stations.toml"))

    def spools():
        return [agent.load(tmp_path / name).spool_dir.name for name in files.values()]

    assert spools() == ["spool", "spool-B", "spool-C"]
    (tmp_path / "spool").mkdir()
    (tmp_path / "spool/C_20250011200_15M_0123abcd_000001.sbf").touch()
    assert spools() == ["spool", "spool-B", "spool"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize(
    ("folder", "token"),
    [
        ((0, 4242, 0o750), (0, 4242, 0o640)),  # as /etc/navstream
        ((4141, 4242, 0o755), (4141, 4242, 0o600)),
        ((0, 4242, 0o755), (0, 0, 0o600)),  # open to all, so its group says nothing
    ],
)
def test_a_token_that_root_makes_is_for_those_whose_folder_it_is(tmp_path, folder, token):
    os.chown(tmp_path, *folder[:2])
    tmp_path.chmod(folder[2])
    umask = os.umask(0o077)
    try:
        command("token", tmp_path / "tokens/A")
    finally:
        os.umask(umask)
    made = (tmp_path / "tokens/A").stat()
    assert (made.st_uid, made.st_gid, made.st_mode & 0o777) == token
    assert (tmp_path / "tokens").stat().st_mode & 0o011 or token[:2] == (0, 0)
