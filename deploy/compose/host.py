#!/usr/bin/env python3
"""A test host: sends UDP flows at steady rates to the sink, or without any flows is the sink."""

import heapq
import signal
import socket
import struct
import sys
import time

SINK_MAC = bytes.fromhex("020000000009")
SINK_ADDRESS = socket.inet_aton("198.19.0.9")
FRAME_LENGTH = 1000
SMALL_FLOWS = 250
SMALL_FRAME_LENGTH = 100
LONGEST_RUN = 3600


def frame(mac: bytes, source: bytes, port: int, length: int) -> bytes:
    header = struct.pack("!BBHIBBH4s4s", 0x45, 0, length - 14, 0, 64, socket.IPPROTO_UDP, 0, source, SINK_ADDRESS)
    checksum = -sum(struct.unpack("!10H", header)) % 0xFFFF
    udp = struct.pack("!HHHH", port, 9, length - 34, 0)
    packet = header[:10] + struct.pack("!H", checksum) + header[12:] + udp
    return (SINK_MAC + mac + b"\x08\x00" + packet).ljust(length, b"\0")


def flows(mac: bytes, arguments: list[str]) -> list[tuple[bytes, float]]:
    """Each argument is SOURCE=PACKETS_A_SECOND. Many small flows go along with them."""
    pairs = [argument.split("=") for argument in arguments]
    large = [(frame(mac, socket.inet_aton(source), 40000, FRAME_LENGTH), float(rate)) for source, rate in pairs]
    sources = [bytes([198, 18, 128 | mac[-1], number]) for number in range(SMALL_FLOWS)]
    return large + [(frame(mac, source, 50000, SMALL_FRAME_LENGTH), 0.2) for source in sources]


def send(wire: socket.socket, streams: list[tuple[bytes, float]]) -> None:
    start = time.monotonic()
    due = [(index / len(streams) / rate, index) for index, (_, rate) in enumerate(streams)]
    heapq.heapify(due)
    while due[0][0] < LONGEST_RUN:
        when, index = due[0]
        content, rate = streams[index]
        time.sleep(max(0, start + when - time.monotonic()))
        wire.send(content)
        heapq.heapreplace(due, (when + 1 / rate, index))


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    wire.bind(("eth0", 0))
    # A bridge floods what is for a host that it has not heard from. This frame is not IP, so nothing counts it.
    announcement = (b"\xff" * 6 + SINK_MAC + b"\x88\xb5").ljust(60, b"\0")
    send(wire, flows(wire.getsockname()[4], sys.argv[1:]) if sys.argv[1:] else [(announcement, 1)])
    print("The hour of traffic is over. Restart this container for another.", flush=True)
    signal.pause()


if __name__ == "__main__":
    main()
