"""Network and device errors in an operator's words. The text is stable, so that repeats fold in the log."""

import errno
import os
import socket
import ssl

from navstream.errors import explain, printable

_OUT_OF_DATE = (9, 10)  # OpenSSL's X509_V_ERR_CERT_NOT_YET_VALID and X509_V_ERR_CERT_HAS_EXPIRED


def describe(error: BaseException) -> str:
    cause = getattr(error, "certificate_error", None) or getattr(error, "os_error", None) or error
    if isinstance(cause, ssl.SSLCertVerificationError):
        dated = cause.verify_code in _OUT_OF_DATE
        fix = "check its dates and the CA's, and this host's clock" if dated else "check the CA file and the host name"
        return f"its certificate is not trusted ({cause.verify_message}); {fix}"
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed ({cause.reason}); check that both ends use it, and trust the certificate"
    if isinstance(cause, socket.gaierror):
        return f"the host name cannot be resolved ({cause.strerror})"
    if isinstance(cause, TimeoutError):
        return str(cause) or "no answer in time"
    if isinstance(cause, OSError) and cause.errno in errno.errorcode:
        return os.strerror(cause.errno or 0)
    return printable(explain(cause))
