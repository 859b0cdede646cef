"""Simulated Bluetooth sensors, and what the simulated macOS and Windows share."""

import importlib
import queue
import struct
import sys
import threading
import time
from contextlib import contextmanager, suppress
from types import ModuleType, SimpleNamespace
from unittest import mock


def standard(short):
    return f"0000{short}-0000-1000-8000-00805f9b34fb"


HEART_RATE = standard("2a37")
PMD_SERVICE, PMD_CONTROL, PMD_DATA = (f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in "012")
START_ECG, STOP_ECG = bytes.fromhex("02000001820001010e00"), b"\x03\x00"
H10_EPOCH_NS = 599_616_000 * 10**9


def heart_rate_packet(*ticks, flags=0x10, bpm=60):
    return struct.pack(f"<BB{len(ticks)}H", flags, bpm, *ticks)


def ecg_frame(microvolts, last_sample_s):
    head = struct.pack("<BQB", 0, H10_EPOCH_NS + round(last_sample_s * 1e9), 0)
    return head + b"".join(int(value).to_bytes(3, "little", signed=True) for value in microvolts)


def pulse_frame(*pulses):
    """Each pulse is its interval in ms and its flags."""
    return (
        b"\x03"
        + bytes(9)
        + b"".join(struct.pack("<BHHB", 60, ms, 6, flags) for ms, flags in pulses)
    )


def ppg_frame(rows, last_sample_s, compressed):
    """Rows of three lights and the ambient one: whole from an OH1, as steps from a Verity Sense."""
    head = struct.pack("<BQB", 1, H10_EPOCH_NS + round(last_sample_s * 1e9), 0x80 * compressed)
    whole = rows[:1] if compressed else rows
    frame = head + b"".join(int(v).to_bytes(3, "little", signed=True) for v in whole.ravel())
    if not compressed:
        return frame
    steps = (rows[1:] - rows[:-1]).ravel().tolist()
    width = max(abs(step) for step in steps).bit_length() + 1
    packed = sum((step % (1 << width)) << (width * i) for i, step in enumerate(steps))
    size = (width * len(steps) + 7) // 8
    return frame + bytes([width, len(rows) - 1]) + packed.to_bytes(size, "little")


def ppg_settings(stated_hz, channels=4):
    return struct.pack("<BBHBBHBBB", 0, 1, stated_hz, 1, 1, 22, 4, 1, channels)


class Strap:
    """`features` is Polar's bit set of measurements, or None for a strap without that service."""

    def __init__(self, name="Polar H10 0A1B2C3D", features=0x05, player=None, rssi=-60):
        self.name, self.player, self.rssi = name, player, rssi
        self.commands = []
        self.running = set()
        self.notifying = set()
        self.connections = 0
        self.connected = self.paired = self.needs_pairing = False
        self.in_reach = self.can_pair = True
        self.drops_link_on_start = False
        self.start_status = 0
        self.ecg_settings = START_ECG[2:]
        self.ppg_settings = ppg_settings(55)
        self.services = {
            standard("180d"): {HEART_RATE: b"", standard("2a38"): b"\x01"},
            standard("180f"): {standard("2a19"): b"\x55"},
            standard("180a"): {standard("2a26"): b"5.0.0\0", standard("2a28"): b"4.0.4\0"},
        }
        if features is not None:
            self.services[PMD_SERVICE] = {PMD_CONTROL: bytes([0x0F, features, 0]), PMD_DATA: b""}

    def refuses(self, uuid):
        """Newer firmware keeps Polar's own service for paired computers."""
        return self.needs_pairing and not self.paired and uuid in (PMD_CONTROL, PMD_DATA)

    def value_of(self, uuid):
        return next(values[uuid] for values in self.services.values() if uuid in values)

    def answer(self, command):
        self.commands.append(command)
        operation, kind = command[:2]
        status = 0
        settings = self.ppg_settings if kind == 1 else self.ecg_settings
        if operation == 1:
            return bytes([0xF0, 1, kind, 0, 0]) + settings
        if operation == 2 and kind in (0, 1) and command[2:] != settings:
            status = 8
        elif operation == 2:
            status = 6 if kind in self.running else self.start_status
            if status == 0:
                self.running.add(kind)
                if self.player:
                    self.player.start()
        elif operation == 3:
            self.running.discard(kind)
        return bytes([0xF0, operation, kind, status, 0])

    def frames(self):
        if self.player and 0 in self.running and PMD_DATA in self.notifying:
            for first, chunk in self.player.due():
                yield ecg_frame(chunk, (first + len(chunk) - 1) / self.player.rate_hz)


class Radio:
    """A system's Bluetooth stack. Like the real ones, it answers on a thread of its own."""

    def __init__(self):
        self.straps = []
        self._jobs = queue.SimpleQueue()
        self._closed = False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def add(self, strap):
        strap.number = len(self.straps) + 1
        self.straps.append(strap)
        return strap

    def notify(self, strap, uuid, *packets):
        for packet in packets:
            self.soon(self._notify, strap, uuid, packet)

    def cut(self, strap):
        strap.notifying.clear()
        self.soon(self.drop, strap)

    def soon(self, function, *arguments):
        self._jobs.put((function, arguments))

    def advertising(self):
        return [strap for strap in self.straps if strap.in_reach and not strap.connected]

    @contextmanager
    def under_bleak(self, system, backend, modules):
        """Have bleak load its back end for `system`, on stand-ins for that system's modules."""
        importlib.import_module("bleak")
        prefix = f"bleak.backends.{backend}"

        def unload():
            return {
                name: sys.modules.pop(name)
                for name in list(sys.modules)
                if name.startswith(prefix) or name in modules
            }

        real = unload()
        for name, contents in modules.items():
            sys.modules[name] = ModuleType(name)
            vars(sys.modules[name]).update(contents)
            # bleak imports many names for its annotations alone.
            sys.modules[name].__getattr__ = _placeholder
        self._thread.start()
        try:
            with mock.patch("bleak.backends.platform", SimpleNamespace(system=lambda: system)):
                yield self
        finally:
            self._closed = True
            self._thread.join()
            unload()
            sys.modules.update(real)

    def _notify(self, strap, uuid, packet):
        if uuid in strap.notifying:
            self.deliver(strap, uuid, packet)

    def _run(self):
        tick_s = 0.0
        while not self._closed:
            with suppress(queue.Empty):
                function, arguments = self._jobs.get(timeout=0.05)
                function(*arguments)
            if time.monotonic() > tick_s:
                tick_s = time.monotonic() + 0.05
                self.tick()
                for strap in self.straps:
                    self.notify(strap, PMD_DATA, *strap.frames())


def _placeholder(name):
    if name.startswith("__"):
        raise AttributeError(name)
    return type(name, (), {"__class_getitem__": classmethod(lambda cls, _: cls)})
