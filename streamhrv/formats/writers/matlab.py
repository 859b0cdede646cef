"""Beats, intervals, markers and every signal as the variables of a Matlab version 5 file."""

import json
import re
import struct
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import savemat

from streamhrv.errors import InputError
from streamhrv.formats.readers.matlab_file import DOUBLE, MATRIX
from streamhrv.formats.recording import SampledSignal
from streamhrv.formats.writers.contents import EvenSignal, ExportData
from streamhrv.series import LABELS, PRESSURE_COLUMNS

_MAX_VARIABLE_BYTES = 2**31 - 64
_INT8, _INT32, _UINT32, _FLOAT64 = 1, 5, 6, 9


def write_matlab(path: Path, contents: ExportData) -> None:
    with path.open("wb") as file:
        variables, columns = _small_variables(contents), dict[str, EvenSignal]()
        for signal in contents.signals:
            even = contents.main if contents.main and not columns else EvenSignal(signal)
            name = _variable_name(signal, taken={*variables, *columns})
            columns[name] = even
            variables |= {f"{name}_fs": even.rate_hz, f"{name}_unit": signal.unit}
            variables |= {f"{name}_kind": signal.kind.value, f"{name}_name": signal.channel}
        savemat(file, variables, oned_as="column")
        for name, even in columns.items():
            _append_column(file, name, even)


def _variable_name(signal: SampledSignal, taken: set[str]) -> str:
    """An analysed channel is named for its kind."""
    plain = re.sub(r"\W+", "_", signal.channel, flags=re.ASCII).strip("_")[:40]
    name = signal.kind.value if signal.identity.analysed else f"channel_{plain}"
    while name in taken:
        name += "_"
    return name


def _small_variables(contents: ExportData) -> dict[str, Any]:
    beats = contents.find_beats()
    variables = {
        "beat_times_s": beats.times_s,
        "rr_ms": beats.rr_ms,
        "label_codes": beats.label_codes + 1,  # Matlab counts from 1
        "label_names": np.array([label.value for label in LABELS], dtype=object),
        "nn_ms": beats.nn_ms,
        "nn_times_s": beats.nn_times_s,
        "marker_times_s": contents.marker_times_s,
        "marker_labels": np.array([marker.label for marker in contents.markers], dtype=object),
        "gaps_s": np.array([(gap.time_s, gap.end_s) for gap in contents.gaps]).reshape(-1, 2),
        "start_time": contents.start_time.isoformat() if contents.start_time else "",
        "simulated": contents.simulated,
        "settings": json.dumps(contents.settings.to_dict()),
    }
    for name in PRESSURE_COLUMNS:
        if not np.isnan(values_mmhg := getattr(beats, name)).all():
            variables[name] = values_mmhg
    if (main := contents.main) is not None:
        variables |= {"fs": main.rate_hz, "beat_samples": main.positions(beats.times_s) + 1}
    return variables


def _append_column(file: IO[bytes], name: str, even: EvenSignal) -> None:
    """A block at a time: SciPy would need all of it in memory."""
    size = 8 * even.n_samples
    if size > _MAX_VARIABLE_BYTES:
        raise InputError(
            f"{even.signal.channel} is past Matlab's 2 GB a variable. Export it as .edf."
        )
    description = struct.pack(
        f"=4I 4I 2I{len(name) + -len(name) % 8}s 2I",
        *(_UINT32, 8, DOUBLE, 0),
        *(_INT32, 8, even.n_samples, 1),
        *(_INT8, len(name), name.encode()),
        *(_FLOAT64, size),
    )
    file.write(struct.pack("=2I", MATRIX, len(description) + size) + description)
    for samples in even.blocks():
        file.write(samples.tobytes())
