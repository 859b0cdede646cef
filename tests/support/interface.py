"""The public interface as a set of lines, one for each thing that a user's program may rely on.

`python -m tests.support.interface` prints them, to pin at a release.
"""

import inspect
import sys
from dataclasses import fields, is_dataclass
from pkgutil import resolve_name

import typer

import streamhrv
from streamhrv.cli.app import app
from streamhrv.events import Label, SourceState
from streamhrv.formats.event_json import TYPE_NAMES
from streamhrv.formats.writers.lists import COLUMNS
from streamhrv.metrics.catalogue import CATALOGUE, STANDARD
from streamhrv.present.tidy import tidy_table
from streamhrv.protocols.model import shipped_protocols
from streamhrv.settings.loading import PRESETS
from streamhrv.sources.serial.profile import shipped_profiles
from streamhrv.sources.simulator import simulate

DOCUMENTED = (
    "analysis.batch:Job",
    "analysis.batch:run_batch",
    "analysis.choices:Choices",
    "formats.store:read_results",
    "report.document:build_report",
    "report.saving:save_pages",
)
OPTION_MODELS = {
    "read": "formats.reading:ReadOptions",
    "ble": "sources.ble.source:BleOptions",
    "lsl": "sources.lsl.source:LslOptions",
    "serial": "sources.serial.board:SerialOptions",
    "mqtt": "sources.mqtt:MqttOptions",
    "sim": "sources.simulator:SimulatorOptions",
}


def interface():
    return {*_commands(), *_python(), *_names(), *_results()}


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"command {name} {flag}" for flag in parameter.opts if flag[0] == "-")
    for scope, model in OPTION_MODELS.items():
        yield from (f"option {scope} {n}" for n in resolve_name(f"streamhrv.{model}").model_fields)


def _python():
    public = {name: getattr(streamhrv, name) for name in streamhrv.__all__}
    public |= {name: resolve_name(f"streamhrv.{name}") for name in DOCUMENTED}
    for name, thing in public.items():
        yield f"python {name}"
        if inspect.isfunction(thing) or is_dataclass(thing) or hasattr(thing, "push"):
            yield from _parameters(name, thing)
        for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            if inspect.isfunction(value) and not member.startswith("_"):
                yield from _parameters(f"{name}.{member}", value)
            elif isinstance(value, property) and not member.startswith("_"):
                yield f"python {name}.{member}"


def _parameters(name, function):
    """With each one's place and whether it may be left out, since callers rely on both."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = place if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "keyword"
        yield f"python {name} {where} {parameter.name}"
        if parameter.default is not parameter.empty:
            yield f"python {name} {where} {parameter.name} optional"


def _names():
    groups = {
        "metric": CATALOGUE,
        "standard-metric": STANDARD,
        "preset": PRESETS,
        "protocol": shipped_protocols(),
        "profile": shipped_profiles(),
        "label": Label,
        "state": SourceState,
        "setting": _keys(streamhrv.Settings().to_dict()),
        "beats-column": (f"{place} {name}" for place, name in enumerate(COLUMNS)),
    }
    for group, names in groups.items():
        yield from (f"{group} {name}" for name in names)
    for kind, name in TYPE_NAMES.items():
        yield from (f"line {name} {field.name}" for field in fields(kind))


def _results():
    ways = streamhrv.Ways(epochs=True, time_varying=True, time_frequency=True, around=("tilt",))
    recording = simulate("tilt", duration_s=400).recording()
    result = streamhrv.analyze(
        recording, metrics=["rmssd_ms"], protocol="tilt", ways=ways
    ).to_dict()
    yield from (f"analyze-column {name}" for name in tidy_table(result)[0])
    yield from (f"analyze {key}" for key in _keys(result | {"settings": None}))


def _keys(data, prefix=""):
    """Dotted paths to the leaves. What is withheld depends on the data, and is no promise."""
    if isinstance(data, list) and data and isinstance(data[0], dict):
        yield from (key for item in data for key in _keys(item, prefix))
    elif isinstance(data, dict) and not prefix.endswith("withheld."):
        yield from (key for name, value in data.items() for key in _keys(value, f"{prefix}{name}."))
    else:
        yield prefix.removesuffix(".")


if __name__ == "__main__":
    sys.stdout.writelines(f"{line}\n" for line in sorted(interface()))
