"""Network and device errors in an operator's words. The text is stable, so that repeats fold in the log."""

import errno
import os
import socket
import ssl

from navstream.errors import explain, printable


def describe(error: BaseException) -> str:
    cause = getattr(error, "certificate_error", None) or getattr(error, "os_error", None) or error
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({cause.verify_message}); check the CA file and the host name"
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed ({cause.reason}); check that both ends use it, and trust the certificate"
    if isinstance(cause, socket.gaierror):
        return f"the host name cannot be resolved ({cause.strerror})"
    if isinstance(cause, TimeoutError):
        return str(cause) or "no answer in time"
    if isinstance(cause, OSError) and cause.errno in errno.errorcode:
        return os.strerror(cause.errno or 0)
    return printable(explain(cause))
