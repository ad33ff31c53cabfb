"""Real processes, sockets and ptys on loopback, for the tests that run the services."""

import contextlib
import gzip
import http.client
import itertools
import json
import os
import pty
import signal
import socket
import subprocess
import sys
import threading
import time
import tty

from navstream.link.names import RawName
from tests.support.forks import Fork
from tests.support.streams import DAY, run

# Below the kernel's own range, so that a port stays free while its daemon restarts; apart for each worker.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_PORTS = itertools.cycle(range(low := 10_000 + (os.getpid() + _WORKER) % 100 * 200, low + 200))

# The tests play old data, on a disk that may be nearly full.
HEALTH = {"clock_error_s": 0, "disk_free_percent": 0}
LAUNCHER = (sys.executable, "-m", "navstream")


def free_port():
    for port in itertools.islice(_PORTS, 200):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no free port")


def until(condition, seconds=60, pause_s=0.05):
    """The deadline only ends a test that has already failed; nothing is timed by it."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause_s)
    return value


def until_reviewed(condition):
    """For the console's answers, which are costly and change about once a second."""
    return until(condition, pause_s=0.25)


def toml(tables):
    lines = []
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items() if value is not None)]
    return "\n".join(lines) + "\n"


class Service:
    def __init__(self, command, config, tables, launcher=LAUNCHER):
        self.command, self.config, self.tables, self.process = command, config, tables, None
        self.launcher = launcher
        self.log_path = config.with_suffix(".log")

    def reload(self, changes=None):
        """Merges tables into the config (None removes one), and waits until the service has judged it."""
        if changes:
            self.tables = {
                name: self.tables.get(name, {}) | (changes.get(name) or {})
                for name in self.tables | changes
                if changes.get(name, {}) is not None
            }
            self.config.write_text(toml(self.tables))
        verdicts = self.log.count("config re")
        self.process.send_signal(signal.SIGHUP)
        self.logs("config re", verdicts + 1)

    def start(self, *options, **environment):
        with self.log_path.open("ab") as log:
            arguments, environment = [self.command, "--config", self.config, *options], os.environ | environment
            if self.launcher is Fork:
                self.process = Fork(arguments, log, log, environment)
            else:
                self.process = subprocess.Popen(
                    [*self.launcher, *arguments], stdout=log, stderr=log, stdin=subprocess.DEVNULL, env=environment
                )
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(60)

    def kill(self):
        self.stop(signal.SIGKILL)

    @property
    def log(self):
        return self.log_path.read_text()

    def logs(self, text, times=1):
        until(lambda: self.log.count(text) >= times or self.process.poll() is not None)
        assert self.log.count(text) >= times, self.log


class Server:
    """A TCP port whose connections each get a thread."""

    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        self.clients, self.calls = [], 0
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                self.calls += 1
                self.clients.append(client)
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError):
            self.serve(client)

    def serve(self, client):
        pass

    def hang_up(self):
        while self.clients:
            _shut(self.clients.pop())

    def close(self):
        _shut(self.listener)
        self.hang_up()


def _shut(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()


class TcpReceiver(Server):
    heard = b""

    @property
    def url(self):
        return f"tcp://127.0.0.1:{self.port}"

    def serve(self, client):
        with contextlib.suppress(ConnectionError):  # a reset, too, ends its place among the clients
            while data := client.recv(4096):
                self.heard += data
        self.clients[:] = [other for other in self.clients if other is not client]
        client.close()

    def send(self, data):
        until(lambda: self.clients)[-1].sendall(data)


class LiveReceiver(TcpReceiver):
    """Sends `make(time)` ten times a second. All receivers share one clock, which runs 60 times too fast."""

    def __init__(self, make=lambda time_s: run(time_s, 1, (1, 2, 3))):
        self.make, self.going = make, True
        super().__init__()
        threading.Thread(target=self._play, daemon=True).start()

    def _play(self):
        step = int((time.monotonic() - LiveReceiver.epoch_s) * 10)
        while self.going:
            time.sleep(max(0, LiveReceiver.epoch_s + step / 10 - time.monotonic()))
            with contextlib.suppress(OSError, IndexError):
                self.clients[-1].sendall(self.make(DAY * 86_400 + 6 * step))
            step += 1

    def close(self):
        self.going = False
        super().close()


class Relay(Server):
    """A link that can be cut, or go silent with both ends still open."""

    def __init__(self, target):
        self.target, self.state, self.carried = target, "up", 0
        super().__init__()

    def cut(self):
        self.state = "down"
        self.hang_up()

    def serve(self, client):
        try:
            if self.state != "down":
                far = socket.create_connection(("127.0.0.1", self.target))
                self.clients.append(far)
                threading.Thread(target=self._copy, args=(far, client), daemon=True).start()
                self._copy(client, far)
        finally:
            if self.state != "silent":
                _shut(client)

    def _copy(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if self.state == "silent":
                    return
                self.carried += len(data)
                sink.sendall(data)
        if self.state != "silent":
            _shut(sink)


class PtyReceiver:
    def __init__(self, path):
        self.path, self.url, self.master = path, f"serial://{path}?baud=115200", None
        self.plug_in()

    def plug_in(self):
        self.master, self.slave = pty.openpty()
        tty.setraw(self.slave)
        self.path.symlink_to(os.ttyname(self.slave))

    def send(self, data):
        while data:
            data = data[os.write(self.master, data[:4096]) :]

    def close(self):
        if self.master is not None:
            self.path.unlink()
            os.close(self.master)
            os.close(self.slave)
            self.master = None


class Network:
    def __init__(self, folder, launcher=LAUNCHER):
        """`launcher` is the words that start navstream, or Fork. A change holds for the services made after it."""
        self.folder, self.port, self.http = folder, free_port(), free_port()
        self.data, self.archive = folder / "data", folder / "data/archive"
        self.services, self.props = [], []
        self.launcher = launcher
        LiveReceiver.epoch_s = time.monotonic()

    def keep(self, prop):
        self.props.append(prop)
        return prop

    def service(self, command, name, tables):
        config = self.folder / f"{name}.toml"
        config.write_text(toml(tables))
        self.services.append(Service(command, config, tables, self.launcher))
        return self.services[-1]

    def token(self, station):
        path = self.folder / f"{station}.token"
        if not path.exists():
            path.write_text(f"secret-of-{station}\n")
        return path.name

    def daemon(self, stations, health=None, **settings):
        """`stations` is a list of agents' names, or a table for each name."""
        if not isinstance(stations, dict):
            stations = {name: {"token_file": self.token(name)} for name in stations}
        defaults = {"data_dir": "data", "listen": f"127.0.0.1:{self.port}", "http": f"127.0.0.1:{self.http}"}
        tables = {"daemon": defaults | {"publish_after_s": 0.5} | settings, "health": HEALTH | (health or {})}
        daemon = self.service("daemon", "stations", tables | {f"stations.{k}": v for k, v in stations.items()})
        new = not self.data.exists()
        daemon.start()
        until(lambda: self.status() or daemon.process.poll() is not None)
        if new:  # bytes that the first look at the raw files finds do not count as live
            daemon.logs("raw files checked")
        assert daemon.process.poll() is None, daemon.log
        return daemon

    def agent(self, station, source, name=None, health=None, **settings):
        defaults = {"station": station, "source": source, "spool_dir": f"spool-{name or station}"}
        defaults |= {"daemon": f"ws://127.0.0.1:{self.port}", "token_file": self.token(station)}
        tables = {"agent": defaults | settings, "health": HEALTH | (health or {})}
        return self.service("agent", name or station, tables).start()

    def get(self, path, port=None):
        """The status and the body."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port or self.http, timeout=30)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read()

    def status(self):
        with contextlib.suppress(OSError, http.client.HTTPException):
            return json.loads(self.get("/api/v1/status")[1])

    def raw(self, station):
        return joined(self.data.glob(f"raw/{station}/*/*/*"))

    def spooled(self, station):
        return joined(self.folder.glob(f"spool-{station}/*"))

    def close(self):
        for service in self.services:
            if service.process and service.process.poll() is None:
                service.kill()
        for prop in self.props:
            prop.close()
        for service in self.services:
            print(f"--- {service.config.name}\n{service.log}")
        for service in self.services:
            assert "Traceback" not in service.log, service.log[-4000:]
            assert "internal error" not in service.log, service.log[-4000:]
            assert "secret-of" not in service.log


def joined(paths):
    """The stream in some raw files; None if one is swapped while it is read. Runs go by their first file's time."""
    contents, first = {}, {}
    for path in sorted(paths):
        if name := RawName.parse(path.name.removesuffix(".gz")):
            try:
                data = path.read_bytes()
            except FileNotFoundError:
                return None
            contents[name] = gzip.decompress(data) if path.suffix == ".gz" else data
            first[name.run] = min(first.get(name.run, (name.seq, name.start_s)), (name.seq, name.start_s))
    return b"".join(contents[name] for name in sorted(contents, key=lambda n: (first[n.run][1], n.run, n.seq)))
