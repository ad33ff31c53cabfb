"""Tokens and TLS contexts, loaded at start so that a mistake in them is a config error."""

import hashlib
import hmac
import re
import ssl
from pathlib import Path

from navstream.config.common import LinkConfig, NamedFile
from navstream.errors import explain
from navstream.text import decode


def overlap_path(token_file: Path) -> Path:
    """Where the old token stays while it is being replaced."""
    return token_file.with_name(token_file.name + ".overlap")


def _read_token(file: NamedFile) -> str:
    fix = "Make one with `navstream token FILE`"
    if not re.fullmatch("[!-~]+", text := file.secret(fix)):
        raise file.error(f"{file.path} must hold ASCII without spaces. {fix}")
    return text


class Token:
    """Has no readable form, so that it cannot slip into a log."""

    def __init__(self, source: NamedFile | str) -> None:
        self._text = source if isinstance(source, str) else _read_token(source)
        self.old: Token | None = None  # the one that it replaces, while that is still valid
        if isinstance(source, NamedFile) and (path := overlap_path(source.path)).exists():
            text = _read_token(NamedFile(path, source.place))
            self.old = None if text == self._text else Token(text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Token) and (self._text, self.old) == (other._text, other.old)

    @property
    def mark(self) -> str:
        """Tells tokens apart without giving them away."""
        return hashlib.sha256(self._text.encode()).hexdigest()[:8]

    def headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self._text}"} if self._text else {}

    def shown_by(self, authorization: str) -> "Token | None":
        """This token or the old one. Without a token, which the config allows only on loopback, anyone is admitted."""
        given, wanted = (
            hashlib.sha256(text.encode(errors="replace")).digest() for text in (authorization, f"Bearer {self._text}")
        )
        if hmac.compare_digest(given, wanted) or not self._text:
            return self
        return self.old.shown_by(authorization) if self.old else None


def server_context(link: LinkConfig) -> ssl.SSLContext | None:
    if link.cert_file is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    for file in filter(None, (link.cert_file, link.key_file)):
        try:
            file.path.open("rb").close()
        except OSError as error:
            raise file.error(explain(error)) from None
    try:
        # An empty password keeps OpenSSL from prompting on a terminal that nobody watches.
        context.load_cert_chain(link.cert_file.path, link.key_file.path if link.key_file else None, password="")
    except OSError:
        raise link.cert_file.error(
            f"{link.cert_file.path} must be a PEM certificate, with its unencrypted key in it or in tls_key_file"
        ) from None
    return context


def client_context(ca_file: NamedFile | None) -> ssl.SSLContext:
    """Verifies the certificate and the host name: against the private CA alone if there is one."""
    if ca_file is None:
        return ssl.create_default_context()
    try:
        pem = decode(ca_file.path.read_bytes()).encode("ascii", "ignore").decode()  # comments may have accents
        return ssl.create_default_context(cadata=pem or "-")
    except (ssl.SSLError, ValueError):
        raise ca_file.error(f"{ca_file.path} holds no PEM certificate") from None
    except OSError as error:
        raise ca_file.error(explain(error)) from None
