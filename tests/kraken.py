"""A KrakenSDR's frames, and a loopback server that behaves as Heimdall does."""

import socket
import struct
import threading
from contextlib import suppress

import numpy as np

RATE, TUNED, SIZE = 1_200_000, 433_920_000, 100
DATA, DUMMY, CALIBRATION = 0, 1, 3
CODES = np.random.default_rng(0).integers(256, size=(3, 12 * SIZE, 2), dtype=np.uint8)
# Both versions can carry these exactly.
SAMPLES = ((CODES - 127.5) / 128).astype("<f4").view("<c8")[..., 0]


def part(*indices):
    return np.hstack([SAMPLES[:, index * SIZE : (index + 1) * SIZE] for index in indices])


def frame(index, samples=None, kind=DATA, **changes):
    """Version 1, with each field at its offset in iq_header.h."""
    samples = part(index) if samples is None else samples
    fields = {
        "sync": (0, "I", 0x2BF7B95A),
        "kind": (4, "I", kind),
        "channels": (28, "I", len(samples)),
        "tuned": (40, "Q", TUNED),
        "adc_rate": (48, "Q", 2_400_000),
        "rate": (56, "Q", RATE if kind == DATA else 2_400_000),
        "length": (64, "I", samples.shape[1]),
        "time": (72, "Q", 1_700_000_000_000 + index),
        "block": (80, "I", 4 * index),
        "cpi": (84, "I", index),
        "bits": (100, "I", 32),
        "delay_sync": (236, "I", 1),
        "iq_sync": (240, "I", 1),
        "noise": (248, "I", kind == CALIBRATION),
    }
    head = bytearray(1024)
    for name, (offset, code, value) in fields.items():
        struct.pack_into(f"<{code}", head, offset, changes.pop(name, value))
    assert not changes
    return bytes(head) + samples.astype("<c8").tobytes()


def packet(index, state=4, noise=0, retuning=0, tuned=TUNED, length=SIZE):
    """Version 2."""
    head = b"MCHQ" + struct.pack(">7I", 3, length, state, noise, 0, 0, retuning)
    tuners = struct.pack("<2f", tuned, 15.7) * 3
    return head + tuners + CODES[:, index * SIZE : (index + 1) * SIZE].tobytes()


class Server:
    """Sends `frames` to each client, and then closes, or with `stall` stays silent.

    Attributes:
        heard: what the clients have sent.
        finished: set when a client has gone, or been sent away.
    """

    def __init__(self, version, frames, stall=False):
        self._version, self._frames, self._stall = version, frames, stall
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"kraken://127.0.0.1:{self.port}"
        self.heard, self.finished = [], threading.Event()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                with self._listener.accept()[0] as client, suppress(OSError):
                    self._serve(client)
                self.finished.set()

    def _hear(self, client):
        if command := client.recv(1024):
            self.heard.append(command)
        return command

    def _serve(self, client):
        if self._version == 1 and self._hear(client) != b"streaming":
            return
        for data in self._frames:
            client.sendall(data)
            if self._version == 1 and self._hear(client) != b"IQDownload":
                return
        if not self._stall:
            client.shutdown(socket.SHUT_WR)
        while self._hear(client):
            pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
