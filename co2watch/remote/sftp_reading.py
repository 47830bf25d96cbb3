"""Read a file over SFTP with many requests under way at once.

paramiko's own `readv` starts a thread for each call. That thread sends each request alone, races
with the reader, and ends with a traceback if the connection is cut.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator

import paramiko

# This much is asked for at once, as waiting for each 32 kB would be slow on a long line.
WINDOW_BYTES = 1 << 21
_PACKET_BYTES = 1 << 15  # which every server must accept
# The kinds of packet and the status codes of SFTP version 3.
_READ, _STATUS, _DATA = 5, 101, 103
_END_OF_FILE, _DENIED = 1, 3
_OUR_NUMBERS = 1 << 31  # paramiko numbers its requests from 1, and ignores answers to others


class Reader:
    """It shares the channel with an `SFTPClient`, which must have no request under way."""

    def __init__(self, channel: paramiko.Channel) -> None:
        self._channel, self._n_requests = channel, 0

    def chunks(self, handle: bytes, offset: int, size: int) -> Iterator[bytes]:
        """Yield an open file's bytes from `offset` up to `size`, or to its end if it has shrunk."""
        packet_bytes = _PACKET_BYTES
        while offset < size:
            starts = range(offset, min(offset + WINDOW_BYTES, size), packet_bytes)
            lengths = [min(packet_bytes, size - start) for start in starts]
            numbers = self._ask(handle, starts, lengths)
            early: dict[int, bytes] = {}  # a server may answer in any order
            for number, length in zip(numbers, lengths, strict=True):
                while number not in early:
                    answered, packet = self._receive()
                    if answered in numbers:
                        early[answered] = packet
                if not (data := _data(early.pop(number), length)):
                    return
                yield data
                offset += len(data)
                if len(data) < length:  # the later answers leave a gap, so ask again from here
                    packet_bytes = max(len(data), 1024)
                    break

    def _ask(self, handle: bytes, starts: range, lengths: list[int]) -> range:
        first = _OUR_NUMBERS + self._n_requests % (_OUR_NUMBERS // 2)
        self._n_requests += len(starts)
        numbers, layout = range(first, first + len(starts)), struct.Struct(f">IBII{len(handle)}sQI")
        requests = (
            layout.pack(layout.size - 4, _READ, number, len(handle), handle, start, length)
            for number, start, length in zip(numbers, starts, lengths, strict=True)
        )
        self._channel.sendall(b"".join(requests))
        return numbers

    def _receive(self) -> tuple[int, bytes]:
        """Return the number of the request that the next packet answers, and the packet."""
        length = int.from_bytes(self._exactly(4))
        if not 9 <= length <= 2 * _PACKET_BYTES:
            raise paramiko.SFTPError(f"an answer of {length} bytes")
        packet = self._exactly(length)
        return int.from_bytes(packet[1:5]), packet

    def _exactly(self, n_bytes: int) -> bytes:
        received = b""
        while len(received) < n_bytes:
            if not (more := self._channel.recv(n_bytes - len(received))):
                raise EOFError
            received += more
        return received


def _data(packet: bytes, most_bytes: int) -> bytes:
    """Return what a packet holds of the file, which is nothing at its end."""
    kind, _, value = struct.unpack_from(">BII", packet)
    if kind == _DATA and value <= min(most_bytes, len(packet) - 9):
        return packet[9 : 9 + value]
    if (kind, value) == (_STATUS, _END_OF_FILE):
        return b""
    if (kind, value) == (_STATUS, _DENIED):
        raise PermissionError
    raise paramiko.SFTPError(f"reading is answered with a packet of type {kind} and code {value}")
