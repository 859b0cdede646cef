"""RR error through each transport, and what publishing one subject to MQTT costs.

Run with `python -m benchmarks.devices`, on Linux. Every device is simulated.
"""

import os
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.common import SHARED_DATA, show
from streamhrv.engine.core import Engine
from streamhrv.formats.event_json import to_json
from streamhrv.sinks.mqtt import MqttSink
from streamhrv.sources.simulator import simulate
from tests.support import transports
from tests.support.bluez import private_bluez
from tests.support.boards import FIRMWARES
from tests.support.broker import Mosquitto
from tests.support.ecg_player import AnnotatedEcg
from tests.support.runs import wait_for

LSL_CONFIG = Path(__file__).resolve().parents[1] / "tests" / "lsl_loopback.cfg"
PUBLISHED_S = 600.0


def show_error(name: str, trial: transports.Trial) -> None:
    median_ms = float(np.median(trial.errors_ms))
    measure = f"{name}: median RR error, {len(trial.errors_ms)} intervals"
    show(
        measure,
        f"{median_ms:.2f} ms",
        f"< {transports.TARGET_MS} ms",
        median_ms < transports.TARGET_MS,
    )


def show_publishing_cost(broker: Mosquitto) -> None:
    """One event at a time, as in a live run, so that no batching flatters the figure."""
    engine = Engine()
    signal = simulate("rest", duration_s=PUBLISHED_S).recording().signal_events()
    events = [out for event in signal for out in engine.push(event)]
    listener = broker.client("cost/#")
    started_s = time.process_time()
    with closing(MqttSink(f"{broker.url}/cost", ["subject"])) as sink:
        for event in events:
            sink.put("subject", event)
            time.sleep(0.002)
    cpu_s = time.process_time() - started_s
    wait_for(lambda: listener.received and listener.received[-1][1]["time_s"] > PUBLISHED_S - 10)
    size = sum(len(topic) + len(to_json(data)) for topic, data in listener.received)
    show("--mqtt, a subject: messages", f"{len(listener.received) / PUBLISHED_S:.1f} /s")
    show("--mqtt, a subject: topics and payloads", f"{size / PUBLISHED_S:.0f} bytes/s")
    show(
        "--mqtt, a subject: CPU of publisher and one subscriber",
        f"{cpu_s / PUBLISHED_S * 1e3:.1f} ms/s",
    )


def main() -> None:
    assert LSL_CONFIG.is_file()  # without it, liblsl would multicast on the local network
    os.environ["LSLAPICFG"] = str(LSL_CONFIG)
    ecg = AnnotatedEcg.load(SHARED_DATA)
    with tempfile.TemporaryDirectory() as root:

        def folder() -> Path:
            return Path(tempfile.mkdtemp(dir=root))

        with private_bluez() as bluez:
            show_error("BLE at 130.6 Hz", transports.ble_trial(bluez, ecg, folder()))
        show_error("LSL, bursty stamps", transports.lsl_trial(ecg, folder()))
        for profile in FIRMWARES:
            show_error(f"serial, {profile}", transports.serial_trial(profile, ecg, folder()))
        with Mosquitto(folder()) as broker:
            show_error("MQTT", transports.mqtt_trial(broker, ecg, folder()))
            show_publishing_cost(broker)


if __name__ == "__main__":
    main()
