"""Finding sensors, the services that they offer, and their failures in plain words."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar
from weakref import WeakKeyDictionary

from bleak import BleakClient, BleakScanner
from bleak.backends import BleakBackend, get_default_backend
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason
from bleak.uuids import normalize_uuid_16

from streamhrv.sources.link import (
    LinkLost,
    Unavailable,
    explain_unexpected,
    plain_text,
    stray_cancellation_as_error,
)

_T = TypeVar("_T")

HEART_RATE_SERVICE = normalize_uuid_16(0x180D)
STANDARD_SERVICES = (HEART_RATE_SERVICE, normalize_uuid_16(0x180A), normalize_uuid_16(0x180F))
HEART_RATE = normalize_uuid_16(0x2A37)
BODY_LOCATION = normalize_uuid_16(0x2A38)
BATTERY = normalize_uuid_16(0x2A19)
DETAILS = {
    "model": normalize_uuid_16(0x2A24),
    "firmware": normalize_uuid_16(0x2A26),
    "software": normalize_uuid_16(0x2A28),
    "manufacturer": normalize_uuid_16(0x2A29),
}
PMD_CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
PMD_DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"

OPTICAL_LOCATIONS = (b"\x02", b"\x03", b"\x05")  # wrist, finger, ear lobe

# All that `call` raises when the radio, the system's service, the device or bleak itself fails.
BLUETOOTH_ERRORS = (BleakError, OSError, EOFError, TimeoutError)

STEP_TIMEOUT_S = 40.0  # any step may wait for a click on the system's pairing dialog
_UNSUBSCRIBE_TIMEOUT_S = 3.0

# The three systems word the same refusal in many ways. macOS may translate all but its codes.
_NEEDS_PAIRING = re.compile(
    r"authentication|encryption|authoriz|not paired|access denied"
    r"|CBATTErrorDomain Code=(5|8|12|15)\b",
    re.IGNORECASE,
)
_SENSOR_FORGOT_PAIRING = re.compile(r"Peer removed pairing|CBErrorDomain Code=14\b")
_STALE_BOND = (
    "the sensor wants pairing and that failed: remove it in the system's Bluetooth settings, "
    "where an old pairing may linger, and try again"
)
_ONLY_BOND = (
    "the sensor wants pairing and that failed: hold it within 1 m of the computer. Keep any "
    "pairing that it has, since it pairs only once until it is reset to its factory state"
)
_FORGOTTEN_BOND = (
    "the sensor has lost its pairing with this Mac: choose Forget for it under "
    "System Settings > Bluetooth, and try again"
)
_DENIED = "Bluetooth access was denied: allow it for this program in the system's privacy settings"
_OFF = "Bluetooth is off: turn it on"
_ABSENT = "no Bluetooth adapter was found: plug one in, and start the system's Bluetooth service"

_START_TIMEOUT_S = 10.0
_STOP_TIMEOUT_S = 2.0
_PERMISSION_SHOWN_S = 1.0  # with the permission settled, macOS answers well within this
_PERMISSION_TIMEOUT_S = 120.0
_FRESH_SCAN_S = 1.0
_TURN_S = 5.0  # enough for a sensor in reach; one that is not must not hold up the others
_ASKING = "waiting for permission to use Bluetooth: choose Allow in the dialog that macOS shows"


# Calls into bleak, and their failures in plain words.


class UnexpectedError(BleakError):
    """bleak raised something that it does not document."""


def on_linux() -> bool:
    return get_default_backend() is BleakBackend.BLUEZ_DBUS


def on_macos() -> bool:
    return get_default_backend() is BleakBackend.CORE_BLUETOOTH


def on_windows() -> bool:
    return get_default_backend() is BleakBackend.WIN_RT


async def call(operation: Awaitable[_T], timeout_s: float = STEP_TIMEOUT_S) -> _T:
    """Await a call into bleak, so that it ends in time and raises only `BLUETOOTH_ERRORS`."""
    try:
        async with asyncio.timeout(timeout_s):
            with stray_cancellation_as_error():
                return await operation
    except BLUETOOTH_ERRORS:
        raise
    except Exception as error:
        raise UnexpectedError(explain_unexpected(error)) from error


async def subscribe(client: BleakClient, uuid: str, on_packet: Callable[[bytes], None]) -> None:
    def start() -> Awaitable[None]:
        return client.start_notify(uuid, lambda _, packet: on_packet(bytes(packet)))

    try:
        return await call(start())
    except UnexpectedError as error:
        if not isinstance(error.__cause__, ValueError):
            raise
    # On macOS bleak keeps the callback of a refused subscription, and then takes no other.
    try:
        await call(client.stop_notify(uuid), _UNSUBSCRIBE_TIMEOUT_S)
    except BLUETOOTH_ERRORS as error:
        if needs_pairing(error):
            raise
        raise LinkLost("a refused subscription needs a new connection") from error
    return await call(start())


def needs_pairing(error: Exception) -> bool:
    return bool(_NEEDS_PAIRING.search(str(error)))


def needs_user(error: Exception) -> bool:
    """Whether connecting again cannot help."""
    return bool(_SENSOR_FORGOT_PAIRING.search(str(error)))


def explain(error: Exception, pairs_once: bool) -> str:
    """Why a step of a connection failed."""
    if needs_user(error):
        return _FORGOTTEN_BOND
    if needs_pairing(error):
        return _ONLY_BOND if pairs_once else _STALE_BOND
    return plain_text(str(error)) or "the sensor did not answer"


def scan_failure(error: Exception) -> LinkLost:
    """Why scanning cannot start, and whether trying again may help."""
    if isinstance(error, BleakBluetoothNotAvailableError):
        if error.reason is Reason.UNKNOWN:
            return LinkLost("the system's Bluetooth service is starting")
        if error.reason.name.startswith("DENIED"):
            return Unavailable(_DENIED)
        return Unavailable(_OFF if error.reason is Reason.POWERED_OFF else _ABSENT)
    if isinstance(error, TimeoutError):
        return LinkLost("the system's Bluetooth service does not answer")
    if isinstance(error, UnexpectedError | ConnectionAbortedError):
        return LinkLost(f"scanning did not start: {error}")
    name = error.dbus_error if isinstance(error, BleakDBusError) else ""
    if name.endswith(("InProgress", "Busy")):
        return LinkLost("the Bluetooth adapter is busy")
    if isinstance(error, PermissionError) or name.endswith(("AccessDenied", "NotAuthorized")):
        join = "Bluetooth access was denied: join the bluetooth group and log in again"
        return Unavailable(join if on_linux() else _DENIED)
    return Unavailable(_OFF if name.endswith("NotReady") else _ABSENT)


# Finding sensors. All subjects share one adapter, and BlueZ allows a program only one scan.


@dataclass(frozen=True)
class Sensor:
    device: BLEDevice
    name: str
    services: Collection[str]
    rssi_dbm: int = 0

    @property
    def measures_heart(self) -> bool:
        # A Polar strap that is busy with another receiver may advertise its name alone.
        return HEART_RATE_SERVICE in self.services or self.name.startswith("Polar ")

    @property
    def is_h10(self) -> bool:
        return self.name.startswith("Polar H10")

    @property
    def pairs_once(self) -> bool:
        """A Polar 360 refuses a second pairing until a factory reset. The Loop is the same band."""
        return self.name.startswith(("Polar 360", "Polar Loop"))

    @property
    def senses_contact(self) -> bool:
        """These two claim to in their pulse intervals, but Polar says not to trust them."""
        return not self.name.startswith(("Polar Sense", "Polar Verity", "Polar OH1"))

    def is_called(self, name: str) -> bool:
        names = (self.name.casefold(), self.device.address.casefold())
        return bool(name) and name.casefold() in names

    def fits(self, name: str) -> bool:
        """Any part of a heart sensor's name will do, such as the ID printed on it."""
        if self.is_called(name):
            return True
        could_measure = self.measures_heart or (bool(name) and not self.services)
        return could_measure and name.casefold() in self.name.casefold()


class _Adapter:
    def __init__(self) -> None:
        self.listeners: list[dict[str, Sensor]] = []
        self.connecting = asyncio.Lock()
        self._scanner: BleakScanner | None = None
        self._started_s = 0.0
        self._heard: dict[str, Sensor] = {}
        self._switching = asyncio.Lock()

    async def join_scan(self, heard: dict[str, Sensor]) -> None:
        """macOS may report a device only once in a scan, so an old scan is started afresh."""
        self.listeners.append(heard)
        async with self._switching:
            if time.monotonic() - self._started_s > _FRESH_SCAN_S:
                await self._stop_scan()
            if self._scanner is None:
                self._heard = {}
                scanner = BleakScanner(self._hear)
                timeout_s = _PERMISSION_TIMEOUT_S if on_macos() else _START_TIMEOUT_S
                await call(scanner.start(), timeout_s)
                self._scanner, self._started_s = scanner, time.monotonic()
            heard.update(self._heard)

    async def leave_scan(self, heard: dict[str, Sensor]) -> None:
        self.listeners = [other for other in self.listeners if other is not heard]
        if not self.listeners:
            async with self._switching:
                if not self.listeners:
                    await self._stop_scan()

    async def _stop_scan(self) -> None:
        scanner, self._scanner = self._scanner, None
        if scanner is not None:
            with suppress(*BLUETOOTH_ERRORS):
                await call(scanner.stop(), _STOP_TIMEOUT_S)

    def _hear(self, device: BLEDevice, advertisement: AdvertisementData) -> None:
        name = plain_text(advertisement.local_name or device.name or "")
        sensor = Sensor(device, name, advertisement.service_uuids, advertisement.rssi)
        for heard in (self._heard, *self.listeners):
            heard[device.address] = sensor


_ADAPTERS: WeakKeyDictionary[asyncio.AbstractEventLoop, _Adapter] = WeakKeyDictionary()


def _adapter() -> _Adapter:
    return _ADAPTERS.setdefault(asyncio.get_running_loop(), _Adapter())


@asynccontextmanager
async def listening(
    on_wait: Callable[[str], None] = lambda reason: None,
) -> AsyncIterator[dict[str, Sensor]]:
    """Yield the devices heard so far, by address. The mapping keeps growing."""
    adapter = _adapter()
    heard: dict[str, Sensor] = {}
    try:
        await _start_listening(adapter, heard, on_wait)
        yield heard
    finally:
        await adapter.leave_scan(heard)


async def _start_listening(
    adapter: _Adapter, heard: dict[str, Sensor], on_wait: Callable[[str], None]
) -> None:
    # At a program's first scan, macOS says nothing until the user has answered its dialog.
    notice = asyncio.get_running_loop().call_later(_PERMISSION_SHOWN_S, on_wait, _ASKING)
    if not on_macos():
        notice.cancel()
    try:
        await adapter.join_scan(heard)
    except BLUETOOTH_ERRORS as error:
        if on_macos() and isinstance(error, TimeoutError):
            raise LinkLost(_ASKING) from error
        raise scan_failure(error) from error
    finally:
        notice.cancel()


@asynccontextmanager
async def turn_to_connect() -> AsyncIterator[None]:
    """BlueZ may refuse a connection while it makes another. macOS and Windows queue them."""
    if not on_linux():
        yield
        return
    lock, over = _adapter().connecting, asyncio.Event()
    await lock.acquire()

    def end_turn() -> None:
        if not over.is_set():
            over.set()
            lock.release()

    limit = asyncio.get_running_loop().call_later(_TURN_S, end_turn)
    try:
        yield
    finally:
        limit.cancel()
        end_turn()


async def connected_sensors() -> list[Sensor]:
    """Those that BlueZ still holds, as after a crash. They do not advertise."""
    if on_linux():
        with suppress(*BLUETOOTH_ERRORS):
            return await call(_held_by_bluez(), _START_TIMEOUT_S)
    return []


async def _held_by_bluez() -> list[Sensor]:
    from dbus_fast import BusType, Message, MessageType, unpack_variants
    from dbus_fast.aio import MessageBus

    bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
    try:
        question = Message(
            "org.bluez", "/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects"
        )
        reply = await bus.call(question)
    finally:
        bus.disconnect()
    if reply.message_type is not MessageType.METHOD_RETURN:
        return []
    sensors = []
    for path, interfaces in unpack_variants(reply.body[0]).items():
        if (known := interfaces.get("org.bluez.Device1", {})).get("Connected"):
            name = plain_text(known.get("Name", ""))
            device = BLEDevice(known["Address"], name, {"path": path, "props": known})
            sensors.append(Sensor(device, name, known.get("UUIDs", ())))
    return sensors
