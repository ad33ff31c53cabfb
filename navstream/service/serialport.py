"""A serial port through pyserial-asyncio, with the calls that can stall the event loop taken out."""

import asyncio
import contextlib
import errno
import os
import termios
from typing import Any

import serial
import serial_asyncio

from navstream.config.addresses import Serial


class _Port(serial.Serial):
    """pyserial reads and writes through select(), which fails for descriptors above 1023."""

    def read(self, size: int = 1) -> bytes:
        try:
            data = os.read(self.fileno(), 1 << 16)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise serial.SerialException(f"the device failed: {error.strerror}") from None
        if not data:
            raise serial.SerialException("the device is gone")
        return data

    def write(self, data: Any) -> int:
        try:
            return os.write(self.fileno(), data)
        except BlockingIOError:
            return 0
        except OSError as error:
            raise serial.SerialException(f"the device failed: {error.strerror}") from None

    def flush(self) -> None:
        """Called on closing. Unsent commands are dropped, since a dead port would never drain."""
        with contextlib.suppress(termios.error, OSError):
            self.reset_output_buffer()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            super().close()
        self.fd, self.is_open = None, False

    def _reset_input_buffer(self) -> None:
        """pyserial would discard what arrived before the port was opened."""


def _open(url: Serial) -> _Port:
    try:
        return _Port(url.device, url.baud, timeout=0, exclusive=True)
    except serial.SerialException as error:
        if error.errno in (errno.EAGAIN, errno.EBUSY):
            raise ConnectionError("another process holds the port; stop it") from None
        if error.errno == errno.EACCES:
            raise ConnectionError("permission denied; add this user to the port's group, usually dialout") from None
        raise
    except (ValueError, termios.error) as error:
        raise ConnectionError(f"the port cannot be set to {url.baud} baud: {error}") from None


async def connect(url: Serial, protocol: asyncio.Protocol) -> asyncio.Transport:
    port = await asyncio.to_thread(_open, url)
    transport: asyncio.Transport
    transport, _ = await serial_asyncio.connection_for_serial(asyncio.get_running_loop(), lambda: protocol, port)
    return transport
