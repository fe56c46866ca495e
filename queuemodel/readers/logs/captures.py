"""A packet capture, pcap or pcapng, as a table: the time of each packet, and its length on the wire.

dpkt parses the headers of the file, its sections and its interfaces. Its readers of packets are not used: they round
times to a float, which loses a quarter of a microsecond, and give every interface the clock of the first.
"""

import struct
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

import numpy as np

from queuemodel.errors import BadInput
from queuemodel.readers.file_formats import Format
from queuemodel.readers.logs.dates import SECOND
from queuemodel.readers.logs.table import CHUNK_ROWS, SAMPLE_ROWS, Chunk, Table, numbered
from queuemodel.readers.unpacking import DataFile

Packet = tuple[int, int]  # nanoseconds since 1970, and bytes
LONGEST_BLOCK = 2**24  # bytes; a record that claims more is damaged
SECTION = 0x0A0D0D0A  # the type of the block that begins one, which reads the same in either order


class CaptureTable(Table):
    place = "packet"

    def __init__(self, file: DataFile) -> None:
        super().__init__(["time", "bytes"])
        self.file = file
        self._first = _columns(list(islice(self._packets(), SAMPLE_ROWS)))

    def sample(self, column: int) -> Any:
        return self._first[column]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        packets, first = self._packets(), 1
        while chunk := list(islice(packets, CHUNK_ROWS)):
            cells = _columns(chunk)
            yield numbered(first, len(chunk)), [cells[column] for column in columns]
            first += len(chunk)

    def _packets(self) -> Iterator[Packet]:
        self.file.content.seek(0)
        read = _pcap_packets if self.file.format == Format.PCAP else _pcapng_packets
        try:
            yield from read(self.file.content)
        except EOFError:
            self.notes[:] = ["the capture ends within a packet, which is left out."]


def _columns(packets: list[Packet]) -> list[Any]:
    times, lengths = np.fromiter(chain.from_iterable(packets), np.int64).reshape(-1, 2).T
    return [times.astype("M8[ns]"), lengths.copy()]


def _pcap_packets(content: IO[bytes]) -> Iterator[Packet]:
    from dpkt import pcap

    magic = pcap.FileHdr(content.read(pcap.FileHdr.__hdr_len__)).magic
    record = pcap.MAGIC_TO_PKT_HDR[magic]
    size, fields = record.__hdr_len__, struct.Struct(record.__hdr_fmt__[:5]).unpack_from
    tick = 1 if magic in (pcap.TCPDUMP_MAGIC_NANO, pcap.PMUDPCT_MAGIC_NANO) else 1000
    while header := content.read(size):
        if len(header) < size:
            raise EOFError
        seconds, ticks, stored, length = fields(header)
        if stored > LONGEST_BLOCK or ticks * tick > SECOND or not length:
            raise ValueError(f"the packet at byte {content.tell() - size:,} is damaged")
        if len(content.read(stored)) < stored:
            raise EOFError
        yield seconds * SECOND + ticks * tick, length


def _pcapng_packets(content: IO[bytes]) -> Iterator[Packet]:
    from dpkt import pcapng

    layouts = {pcapng.PCAPNG_BT_EPB: "8xIII4xI", pcapng.PCAPNG_BT_PB: "8xH2xII4xI"}
    fields = {
        order: {kind: struct.Struct(order + each).unpack_from for kind, each in layouts.items()} for order in "<>"
    }
    clocks: list[tuple[int, int]] = []
    for kind, order, block in _pcapng_blocks(content):
        if kind in layouts:
            interface, high, low, length = fields[order][kind](block)
            per_second, start = clocks[interface]
            yield start + (high << 32 | low) * SECOND // per_second, length
        elif kind == pcapng.PCAPNG_BT_SHB:
            clocks = []
        elif kind == pcapng.PCAPNG_BT_IDB:
            clocks.append(_clock(block, order))
        elif kind == pcapng.PCAPNG_BT_SPB:
            raise BadInput("", "holds simple packet blocks, which have no times. Capture it again, with times.")


def _pcapng_blocks(content: IO[bytes]) -> Iterator[tuple[int, str, bytes]]:
    order, read, fields = "<", content.read, struct.Struct("<II").unpack_from
    while start := read(12):
        if len(start) < 12:
            raise EOFError
        kind, size = fields(start)
        if kind == SECTION:  # each has its own byte order
            order = "<" if start[8] == 0x4D else ">"
            fields = struct.Struct(order + "II").unpack_from
            kind, size = fields(start)
        if not 12 <= size <= LONGEST_BLOCK:
            raise ValueError(f"the block at byte {content.tell() - 12:,} is damaged")
        block = start + read(size - 12)
        if len(block) < size:
            raise EOFError
        if block[-4:] != start[4:8]:
            raise ValueError(f"the block at byte {content.tell() - size:,} is damaged")
        yield kind, order, block


def _clock(block: bytes, order: str) -> tuple[int, int]:
    """An interface's ticks to the second, and the nanosecond from which it counts."""
    from dpkt import pcapng

    interface = (pcapng.InterfaceDescriptionBlockLE if order == "<" else pcapng.InterfaceDescriptionBlock)(block)
    options = {option.code: option.data for option in interface.opts}
    binary, power = divmod(options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0], 128)
    (start,) = struct.unpack(order + "q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return (2 if binary else 10) ** power, start * SECOND
