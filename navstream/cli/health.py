"""`navstream health`, in the manner of a monitoring plug-in: one line of verdict first, and an exit code."""

import contextlib
import json
import sys
import time
from pathlib import Path
from typing import Any

import click

from navstream.cli import output
from navstream.errors import NavstreamError, explain, printable

EXIT_CODES = {"ok": 0, "warning": 1, "critical": 2, "unknown": 3}
MAX_BYTES = 32 << 20


def _verdict(level: str, kind: str, message: str) -> dict[str, Any]:
    return {"status": level, "findings": [{"level": level, "kind": kind, "station": None, "message": message}]}


def address_in(config: Path) -> str:
    from navstream.config import agent, network
    from navstream.config.table import Table

    address = agent.load(config).http if "agent" in Table.load(config) else network.load(config).http
    if address is None:
        raise NavstreamError(f'{config}: agent.http: is missing; add http = "127.0.0.1:7452" and restart the agent')
    return str(address).replace("0.0.0.0:", "127.0.0.1:", 1) if address.host == "0.0.0.0" else str(address)


def ask(url: str, timeout_s: float) -> dict[str, Any]:
    import http.client
    from urllib.parse import urlsplit

    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        kind = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}[parts.scheme]
        connection = kind((parts.hostname or " ").encode("idna").decode(), parts.port, timeout=timeout_s)
        connection.putrequest("GET", parts.path.rstrip("/").removesuffix("/healthz") + "/healthz")
    except (ValueError, KeyError, http.client.InvalidURL):
        return _verdict("unknown", "bad_request", f"{url} is no address like http://127.0.0.1:7451.")
    try:
        connection.endheaders()
        response = connection.getresponse()
        body = response.read(MAX_BYTES)
    except OSError as error:
        text = f"{url} does not answer ({explain(error)}). Check that the service runs, and its `http` address."
        return _verdict("critical", "unreachable", text)
    except http.client.HTTPException:
        return _verdict("unknown", "bad_answer", f"{url} does not speak HTTP. Give the `http` address.")
    finally:
        connection.close()
    try:
        answer: dict[str, Any] = json.loads(body)
        keys = {"level", "kind", "station", "message"}
        if answer["status"] in EXIT_CODES and all(keys <= finding.keys() for finding in answer["findings"]):
            return answer
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        pass
    if response.status in (502, 503, 504):
        return _verdict("critical", "unreachable", f"A proxy answers {response.status} for {url}. Check the service.")
    return _verdict(
        "unknown", "bad_answer", f"{url} answers HTTP {response.status}, not health. Give the `http` address."
    )


def _received(receiver: dict[str, Any]) -> list[str]:
    return [
        f"  Since the agent started, the receiver has sent {receiver['bytes']:,} bytes "
        f"({receiver['skipped_bytes']:,} outside any block) and {receiver['subframes']:,} GPS subframes "
        f"({receiver['valid_subframes']:,} valid).",
        f"  Blocks: {output.counts_text(receiver['blocks'])}",
    ]


class _PlugIn(click.Command):
    """Wrong use exits with 3, since a monitoring system would read the usual 2 as critical."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            rest = super().parse_args(ctx, args)
            if ctx.params["config"] and ctx.get_parameter_source("url") is not click.core.ParameterSource.DEFAULT:
                raise click.BadParameter("give either --url or --config", ctx, param_hint="'--url'")
            return rest
        except click.UsageError as error:
            error.show()
            ctx.exit(EXIT_CODES["unknown"])


@click.command(cls=_PlugIn)
@click.option("--url", default="http://127.0.0.1:7451", show_default=True, help="A daemon's or agent's http address.")
@click.option("--config", type=click.Path(path_type=Path), help="Take the address from this config instead.")
@click.option("--timeout", type=click.IntRange(1, 3600), default=10, metavar="SECONDS", help="For each step; 10.")
@click.option("--wait", type=click.IntRange(0, 3600), default=0, metavar="SECONDS", help="Wait this long for OK.")
@output.json_option
def health(url: str, config: Path | None, timeout: int, wait: int, as_json: bool) -> None:
    """Ask a daemon or an agent whether good data flows.

    Exits with 0 if so, 1 for a warning, 2 if critical or unreachable, and 3 if it cannot tell.
    """
    try:
        url, deadline_s = address_in(config) if config else url, time.monotonic() + wait
        while (answer := ask(url, timeout))["status"] in ("warning", "critical") and time.monotonic() < deadline_s:
            time.sleep(0.5)
    except NavstreamError as error:
        answer = _verdict("unknown", "bad_request", str(error))
    if as_json:
        output.print_json(answer)
    else:
        active = [f for f in answer["findings"] if f["level"] != "muted"]
        names = [f"{f['station']} {f['kind']}" if f["station"] else str(f["kind"]) for f in active]
        headline = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if names[5:] else "")
        headline = headline or ("nothing but planned outages" if answer["findings"] else "good data flows")
        lines = [f"{answer['status'].upper()}: {headline}"]
        lines += [f"  {f['level']:8} {f['station'] or '-':6} {f['message']}" for f in answer["findings"]]
        with contextlib.suppress(KeyError, TypeError, ValueError, AttributeError):  # only an agent sends this part
            lines += _received(answer["receiver"])
        with contextlib.suppress(KeyError, TypeError, ValueError):  # and this one
            for each in answer["daemons"]:
                lines += [f"  {each['address']}: {each['fault'] or 'connected'}; {each['backlog_bytes']:,} bytes wait."]
        for line in lines:
            click.echo(printable(line, 2000).replace("|", "/"))  # a bar would start a plug-in's performance data
    sys.exit(EXIT_CODES[answer["status"]])


COMMANDS = (health,)
