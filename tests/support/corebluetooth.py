"""A simulated CoreBluetooth with simulated sensors. bleak's macOS back end runs on it unpatched."""

from contextlib import nullcontext
from itertools import count
from types import SimpleNamespace

from tests.support.straps import HEART_RATE, PMD_CONTROL, PMD_DATA, Radio

STATES = {"Unknown": 0, "Resetting": 1, "Unsupported": 2, "Unauthorized": 3, "PoweredOff": 4}
STATES["PoweredOn"] = 5
_CONNECTED, _DENIED = 2, 2
_READ, _WRITE, _NOTIFY, _INDICATE = 0x02, 0x08, 0x10, 0x20
_PROPERTIES = {HEART_RATE: _NOTIFY, PMD_DATA: _NOTIFY, PMD_CONTROL: _READ | _WRITE | _INDICATE}


class NSError:
    def __init__(self, domain, code, text):
        self.domain, self.code, self._text = lambda: domain, lambda: code, text

    def __str__(self):
        return (
            f'Error Domain={self.domain()} Code={self.code()} "{self._text}" '
            f"UserInfo={{NSLocalizedDescription={self._text}}}"
        )


NOT_ENCRYPTED = NSError("CBATTErrorDomain", 15, "Encryption is insufficient.")
PEER_REMOVED_PAIRING = NSError("CBErrorDomain", 14, "Peer removed pairing information")


class NSObject:
    def __init_subclass__(cls, protocols=()):
        pass

    @classmethod
    def alloc(cls):
        return cls()

    def init(self):
        return self


class NSData(NSObject):
    def initWithBytes_length_(self, data, length):
        return bytes(data[:length])


class NSArray:
    arrayWithArray_ = list

    def __class_getitem__(cls, _):
        return cls


class Uuid(str):
    @classmethod
    def UUIDWithString_(cls, text):
        return cls(text)

    def UUIDString(self):
        return self.upper()


class Attribute:
    """A service or a characteristic."""

    def __init__(self, uuid, handle, characteristics=()):
        self.uuid, self.last_value = uuid, None
        self.UUID, self.value = lambda: Uuid(uuid), lambda: self.last_value
        self.handle = self.startHandle = lambda: handle
        self.characteristics, self.descriptors = lambda: characteristics, list
        self.properties = lambda: _PROPERTIES.get(uuid, _READ)


class Peripheral:
    def __init__(self, mac, manager, strap):
        self.manager, self.strap, self._mac = manager, strap, mac
        self.identifier = lambda: Uuid(f"{strap.number:08x}-0000-4000-8000-000000000000")
        self.name = lambda: strap.name
        self.services = list
        self.characteristics = {}

    def state(self):
        return _CONNECTED if self._mac.links.get(self.strap) is self else 0

    def setDelegate_(self, delegate):
        self.delegate = delegate

    def maximumWriteValueLengthForType_(self, _):
        return 229

    def discoverServices_(self, wanted):
        handles, services = count(1), []
        for service, values in self.strap.services.items():
            if wanted is None or service in wanted:
                own = {uuid: Attribute(uuid, next(handles)) for uuid in values}
                services.append(Attribute(service, next(handles), list(own.values())))
                self.characteristics |= own
        self.services = lambda: services
        self._tell("didDiscoverServices_", None)

    def discoverCharacteristics_forService_(self, _, service):
        self._tell("didDiscoverCharacteristicsForService_error_", service, None)

    def discoverDescriptorsForCharacteristic_(self, characteristic):
        self._tell("didDiscoverDescriptorsForCharacteristic_error_", characteristic, None)

    def readValueForCharacteristic_(self, characteristic):
        self._mac.soon(self.update, characteristic.uuid, self.strap.value_of(characteristic.uuid))

    def writeValue_forCharacteristic_type_(self, value, characteristic, _):
        error = self._refusal(characteristic)
        self._tell("didWriteValueForCharacteristic_error_", characteristic, error)
        if error is None:
            self._mac.notify(self.strap, characteristic.uuid, self.strap.answer(value))

    def setNotifyValue_forCharacteristic_(self, wanted, characteristic):
        notifying, uuid = self.strap.notifying, characteristic.uuid
        if not wanted and uuid not in notifying and self._mac.ignores_idle_unsubscribing:
            return
        if (error := self._refusal(characteristic)) is None:
            (notifying.add if wanted else notifying.discard)(uuid)
        self._tell("didUpdateNotificationStateForCharacteristic_error_", characteristic, error)

    def update(self, uuid, value):
        characteristic = self.characteristics[uuid]
        characteristic.last_value = value
        self.delegate.peripheral_didUpdateValueForCharacteristic_error_(self, characteristic, None)

    def _refusal(self, characteristic):
        """macOS starts to pair when a sensor refuses something."""
        if not self.strap.refuses(characteristic.uuid):
            return None
        self._mac.refusals += 1
        self.strap.paired = self.strap.can_pair
        return self._mac.refusal

    def _tell(self, event, *arguments):
        self._mac.soon(getattr(self.delegate, f"peripheral_{event}"), self, *arguments)


class CentralManager:
    def __init__(self, mac):
        self._mac = mac
        self._told_state = "Unknown"
        self._reported = None  # in this scan
        self._calling = []

    def initWithDelegate_queue_(self, delegate, _):
        self.delegate = delegate
        self._mac.managers.append(self)
        return self

    def state(self):
        return STATES[self._told_state]

    def authorization(self):
        return _DENIED

    def scanForPeripheralsWithServices_options_(self, *_):
        self._reported = set()

    def stopScan(self):
        self._reported = None

    def connectPeripheral_options_(self, peripheral, _):
        self._mac.soon(self._calling.append, peripheral)

    def cancelPeripheralConnection_(self, peripheral):
        self._mac.soon(self._hang_up, peripheral)

    def tick(self):
        mac, delegate = self._mac, self.delegate
        if self._told_state != mac.state:
            self._told_state = mac.state
            delegate.centralManagerDidUpdateState_(self)
        for strap in mac.advertising():
            # Without the option that allows duplicates, a scan reports each device once.
            if (reported := self._reported) is not None and strap not in reported:
                reported.add(strap)
                data = {"kCBAdvDataLocalName": strap.name}
                data["kCBAdvDataServiceUUIDs"] = [Uuid(next(iter(strap.services)))]
                delegate.centralManager_didDiscoverPeripheral_advertisementData_RSSI_(
                    self, Peripheral(mac, self, strap), data, strap.rssi
                )
        for peripheral in [each for each in self._calling if each.strap.in_reach]:
            self._calling.remove(peripheral)
            self._connect(peripheral)

    def _connect(self, peripheral):
        strap = peripheral.strap
        if error := self._mac.connect_error:
            self.delegate.centralManager_didFailToConnectPeripheral_error_(self, peripheral, error)
            return
        self._mac.links[strap], strap.connected = peripheral, True
        strap.connections += 1
        self.delegate.centralManager_didConnectPeripheral_(self, peripheral)

    def _hang_up(self, peripheral):
        if peripheral in self._calling:
            self._calling.remove(peripheral)
            self.delegate.centralManager_didDisconnectPeripheral_error_(self, peripheral, None)
        else:
            self._mac.drop(peripheral.strap)


class Mac(Radio):
    def __init__(self):
        super().__init__()
        self.state = "PoweredOn"  # "Unknown" for as long as the permission dialog is open
        self.connect_error = None
        self.refusal, self.refusals = NOT_ENCRYPTED, 0
        self.ignores_idle_unsubscribing = False  # Apple does not say which macOS does
        self.managers, self.links = [], {}

    def tick(self):
        for manager in self.managers[:]:
            manager.tick()

    def deliver(self, strap, uuid, packet):
        self.links[strap].update(uuid, packet)

    def drop(self, strap):
        if peripheral := self.links.pop(strap, None):
            strap.connected = False
            strap.notifying.clear()
            manager = peripheral.manager
            manager.delegate.centralManager_didDisconnectPeripheral_error_(
                manager, peripheral, None
            )


def simulated_macos():
    mac = Mac()
    objc = {"super": super, "python_method": lambda method: method, "protocolNamed": str}
    objc |= {"autorelease_pool": nullcontext, "macos_available": lambda *_: True}
    objc["options"] = SimpleNamespace()
    bluetooth = {f"CBManagerState{name}": value for name, value in STATES.items()}
    bluetooth |= {
        "CBCentralManager": SimpleNamespace(alloc=lambda: CentralManager(mac)),
        "CBUUID": Uuid,
        "CBATTErrorDomain": "CBATTErrorDomain",
        "CBManagerAuthorizationDenied": _DENIED,
        "CBPeripheralStateConnected": _CONNECTED,
        "CBCharacteristicWriteWithResponse": 0,
        "CBCharacteristicWriteWithoutResponse": 1,
        "CBUUIDCharacteristicExtendedPropertiesString": "2900",
        "CBUUIDCharacteristicUserDescriptionString": "2901",
        "CBUUIDClientCharacteristicConfigurationString": "2902",
        "CBUUIDServerCharacteristicConfigurationString": "2903",
    }
    modules = {
        "objc": objc,
        "CoreBluetooth": bluetooth,
        "Foundation": {"NSObject": NSObject, "NSData": NSData, "NSArray": NSArray},
        "libdispatch": {"dispatch_queue_create": lambda *_: None},
    }
    return mac.under_bleak("Darwin", "corebluetooth", modules)
