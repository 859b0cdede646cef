"""A simulated Windows Runtime with simulated sensors, for bleak's Windows back end.

Only the back end's check of the thread's COM apartment is replaced, as it calls Windows directly.
"""

import asyncio
import ctypes
from collections import Counter
from contextlib import contextmanager
from enum import IntEnum, IntFlag
from itertools import count
from types import SimpleNamespace
from unittest import mock
from uuid import UUID

from tests.support.straps import HEART_RATE, PMD_CONTROL, PMD_DATA, Radio

AsyncStatus = IntEnum("AsyncStatus", "STARTED COMPLETED CANCELED ERROR", start=0)
GattStatus = IntEnum("GattStatus", "SUCCESS UNREACHABLE PROTOCOL_ERROR ACCESS_DENIED", start=0)
SessionStatus = IntEnum("SessionStatus", "CLOSED ACTIVE", start=0)
WatcherStatus = IntEnum("WatcherStatus", "CREATED STARTED STOPPING STOPPED ABORTED", start=0)
AdvertisementType = IntEnum("AdvertisementType", {"CONNECTABLE_UNDIRECTED": 0, "SCAN_RESPONSE": 4})
Pairing = IntEnum(
    "Pairing", {"PAIRED": 0, "ALREADY_PAIRED": 3, "PROTECTION_LEVEL_COULD_NOT_BE_MET": 10}
)
Property = IntFlag("Property", {"READ": 0x02, "WRITE": 0x08, "NOTIFY": 0x10, "INDICATE": 0x20})
_PROPERTIES = {HEART_RATE: Property.NOTIFY, PMD_DATA: Property.NOTIFY}
_PROPERTIES[PMD_CONTROL] = Property.READ | Property.WRITE | Property.INDICATE
_INSUFFICIENT_AUTHENTICATION = 5
_FIRST_ADDRESS = 0xA09E1A000000


def _names(text):
    return IntEnum("Names", text, start=0)


def _success(**fields):
    return SimpleNamespace(status=GattStatus.SUCCESS, protocol_error=None, **fields)


class Operation:
    """An IAsyncOperation. `work` gives its result, or raises `CancelledError` to cancel it."""

    def __init__(self, windows, work):
        self._windows, self._work = windows, work

    def _start(self, handler):
        self._windows.soon(self._finish, handler)

    completed = property(fset=_start)

    def get_results(self):
        return self._result

    def cancel(self):
        pass

    def __await__(self):
        loop = asyncio.get_running_loop()
        future = loop.create_future()

        def settle(status):
            if status is AsyncStatus.CANCELED:
                future.cancel()
            elif not future.done():
                future.set_result(self._result)

        self.completed = lambda _, status: (
            loop.is_closed() or loop.call_soon_threadsafe(settle, status)
        )
        return future.__await__()

    def _finish(self, handler):
        try:
            self._result = self._work()
        except asyncio.CancelledError:
            handler(self, AsyncStatus.CANCELED)
        else:
            handler(self, AsyncStatus.COMPLETED)


class EventSource:
    """Gives any event `x` its `add_x` and `remove_x`."""

    def __init__(self):
        self._handlers, self._tokens = {}, count(1)

    def __getattr__(self, name):
        def add(handler):
            token = next(self._tokens)
            self._handlers[token] = (name.removeprefix("add_"), handler)
            return token

        if name.startswith(("add_", "remove_")):
            return add if name.startswith("add_") else self._handlers.pop
        raise AttributeError(name)

    def fire(self, event, **arguments):
        for name, handler in list(self._handlers.values()):
            if name == event:
                handler(self, SimpleNamespace(**arguments))


class Buffer(bytearray):
    capacity = property(len)


class Characteristic(EventSource):
    def __init__(self, device, uuid, handle):
        super().__init__()
        self.uuid, self.attribute_handle = UUID(uuid), handle
        self.characteristic_properties = _PROPERTIES.get(uuid, Property.READ)
        self._windows, self._strap, self._name = device.windows, device.strap, uuid

    def get_descriptors_async(self):
        return self._windows.operation("descriptors", lambda: _success(descriptors=[]))

    def read_value_with_cache_mode_async(self, _):
        value = self._strap.value_of(self._name)
        return self._windows.operation("read", lambda: _success(value=value))

    def write_value_with_result_and_option_async(self, value, _):
        def write():
            self._windows.notify(self._strap, self._name, self._strap.answer(bytes(value)))

        return self._if_allowed("write", write)

    def write_client_characteristic_configuration_descriptor_with_result_async(self, _):
        return self._if_allowed("subscribe", lambda: self._strap.notifying.add(self._name))

    def _if_allowed(self, kind, act):
        def work():
            if self._strap.refuses(self._name):
                code = _INSUFFICIENT_AUTHENTICATION
                return SimpleNamespace(status=GattStatus.PROTOCOL_ERROR, protocol_error=code)
            act()
            return _success()

        return self._windows.operation(kind, work)


class Device(EventSource):
    """A BluetoothLEDevice, which is its own GattSession and its own custom pairing too."""

    can_maintain_connection, max_pdu_size = True, 232

    def __init__(self, windows, strap):
        super().__init__()
        self.windows, self.strap = windows, strap
        self.bluetooth_device_id = self
        self.device_id = self.device_information = SimpleNamespace(id=self)
        self.session_status = SessionStatus.CLOSED
        self.characteristics, self._handles = {}, count(1)

    def get_gatt_services_async(self):
        return self._discover(self.strap.services)

    def get_gatt_services_for_uuid_async(self, uuid):
        return self._discover(self.strap.services.keys() & {str(uuid)})

    def pair_with_protection_level_async(self, *_):
        self.strap.paired = True
        return self.windows.operation("pair", lambda: SimpleNamespace(status=Pairing.PAIRED))

    def close(self):
        self.windows.soon(lambda: self.session_status and self.windows.drop(self.strap))

    def set_status(self, status):
        self.session_status, self.strap.connected = status, bool(status)
        self.fire("session_status_changed", status=status, error=0)

    def _discover(self, uuids):
        def work():
            if not self.strap.in_reach:
                return SimpleNamespace(status=GattStatus.UNREACHABLE)
            if not self.session_status:
                self.windows.links[self.strap] = self
                self.strap.connections += 1
                self.set_status(SessionStatus.ACTIVE)
            return _success(services=[self._service(uuid) for uuid in uuids])

        return self.windows.operation("services", work)

    def _service(self, uuid):
        def list_characteristics():
            if uuid in self.windows.drops_link_at:
                self.windows.drop(self.strap)
                return SimpleNamespace(status=GattStatus.UNREACHABLE)
            values = self.strap.services[uuid]
            own = {each: Characteristic(self, each, next(self._handles)) for each in values}
            self.characteristics |= own
            return _success(characteristics=list(own.values()))

        return SimpleNamespace(
            uuid=UUID(uuid),
            attribute_handle=next(self._handles),
            get_characteristics_async=lambda: self.windows.operation(
                "characteristics", list_characteristics
            ),
            close=lambda: None,
        )


class Watcher(EventSource):
    def __init__(self, windows):
        super().__init__()
        self.status, self._ticks = WatcherStatus.CREATED, 0
        windows.watchers.append(self)

    def start(self):
        self.status = WatcherStatus.STARTED

    def stop(self):
        self.status = WatcherStatus.STOPPED

    def hear(self, straps):
        """Windows passes on each packet apart, and only the scan response holds the name."""
        self._ticks += 1
        for strap in straps:
            self._receive(
                strap, AdvertisementType.CONNECTABLE_UNDIRECTED, "", [*strap.services][:1]
            )
            if self._ticks % 4 == 0:
                self._receive(strap, AdvertisementType.SCAN_RESPONSE, strap.name, [])

    def _receive(self, strap, kind, name, services):
        self.fire(
            "received",
            bluetooth_address=_FIRST_ADDRESS + strap.number,
            advertisement_type=kind,
            raw_signal_strength_in_dbm=strap.rssi,
            transmit_power_level_in_dbm=None,
            advertisement=SimpleNamespace(
                local_name=name,
                service_uuids=services,
                manufacturer_data=[],
                get_sections_by_type=lambda _: [],
            ),
        )


class Windows(Radio):
    def __init__(self):
        super().__init__()
        self.cancels = Counter()  # how many more operations of each kind the system cancels
        self.drops_link_at = ()  # the services whose discovery ends the link
        self.watchers, self.links = [], {}

    def operation(self, kind, work):
        def unless_cancelled():
            if self.cancels[kind]:
                self.cancels[kind] -= 1
                raise asyncio.CancelledError
            return work()

        return Operation(self, unless_cancelled)

    def tick(self):
        for watcher in self.watchers[:]:
            if watcher.status is WatcherStatus.STARTED:
                watcher.hear(self.advertising())

    def deliver(self, strap, uuid, packet):
        self.links[strap].characteristics[uuid].fire("value_changed", characteristic_value=packet)

    def drop(self, strap):
        if device := self.links.pop(strap, None):
            strap.notifying.clear()
            device.set_status(SessionStatus.CLOSED)


def _modules(windows):
    def giving(kind, make):
        return lambda *arguments: windows.operation(kind, lambda: make(*arguments))

    def device_at(address):
        return Device(windows, windows.straps[address - _FIRST_ADDRESS - 1])

    def information(device):
        pairing = SimpleNamespace(is_paired=device.strap.paired, can_pair=True, custom=device)
        return SimpleNamespace(pairing=pairing)

    radio_state = _names("UNKNOWN ON OFF")
    adapter = SimpleNamespace(
        is_central_role_supported=True,
        get_radio_async=giving("radio", lambda: SimpleNamespace(state=radio_state.ON)),
    )
    bluetooth = "winrt.windows.devices.bluetooth"
    return {
        "bleak.backends.winrt.util": {"assert_mta": lambda: asyncio.sleep(0)},
        "winrt.system": {},
        "winrt.windows.foundation": {"AsyncStatus": AsyncStatus},
        "winrt.windows.storage.streams": {"Buffer": Buffer},
        "winrt.windows.devices.radios": {"RadioState": radio_state},
        "winrt.windows.devices.enumeration": {
            "DeviceInformation": SimpleNamespace(create_from_id_async=giving("id", information)),
            "DevicePairingKinds": _names("NONE CONFIRM_ONLY"),
            "DevicePairingProtectionLevel": _names(
                "DEFAULT NONE ENCRYPTION ENCRYPTION_AND_AUTHENTICATION"
            ),
            "DevicePairingResultStatus": Pairing,
        },
        bluetooth: {
            "BluetoothAdapter": SimpleNamespace(
                get_default_async=giving("adapter", lambda: adapter)
            ),
            "BluetoothLEDevice": type(
                "BluetoothLEDevice",
                (),
                {"from_bluetooth_address_async": giving("device", device_at)},
            ),
            "BluetoothCacheMode": _names("CACHED UNCACHED"),
            "BluetoothError": _names("SUCCESS"),
        },
        f"{bluetooth}.advertisement": {
            "BluetoothLEAdvertisementWatcher": lambda: Watcher(windows),
            "BluetoothLEAdvertisementWatcherStatus": WatcherStatus,
            "BluetoothLEAdvertisementType": AdvertisementType,
            "BluetoothLEScanningMode": _names("PASSIVE ACTIVE"),
        },
        f"{bluetooth}.genericattributeprofile": {
            "GattSession": type(
                "GattSession", (), {"from_device_id_async": giving("session", lambda same: same)}
            ),
            "GattSessionStatus": SessionStatus,
            "GattCommunicationStatus": GattStatus,
            "GattCharacteristicProperties": Property,
            "GattClientCharacteristicConfigurationDescriptorValue": _names("NONE NOTIFY INDICATE"),
            "GattWriteOption": _names("WRITE_WITH_RESPONSE WRITE_WITHOUT_RESPONSE"),
        },
    }


@contextmanager
def simulated_windows():
    windows = Windows()
    with (
        mock.patch.object(ctypes, "WinError", getattr(ctypes, "WinError", OSError), create=True),
        windows.under_bleak("Windows", "winrt", _modules(windows)),
    ):
        yield windows
