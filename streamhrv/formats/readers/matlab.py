"""Finding the signals or intervals, and their timing, among a Matlab file's variables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamhrv.errors import AmbiguousInputError
from streamhrv.events import Marker
from streamhrv.formats.channels import (
    PULSATILE,
    ChannelError,
    choose_pulsatile,
    ecg_is_left_out,
    find_name,
    is_ecg_name,
    is_other_signal,
    numbered,
    requested_channel,
    words,
)
from streamhrv.formats.intervals import SECONDS_PER, rr_from_values, usual_unit
from streamhrv.formats.readers.labchart import is_labchart, read_labchart_variables, split_blocks
from streamhrv.formats.readers.matlab_file import (
    PROBE_VALUES,
    Matrix,
    Variables,
    leaf,
    read_hdf5,
    read_version_4,
    read_version_5,
)
from streamhrv.formats.readers.opensignals import is_opensignals, read_opensignals
from streamhrv.formats.readers.wfdb import is_signal_file
from streamhrv.formats.readers.wfdb_header import header_beside, read_wfdb_header
from streamhrv.formats.reading import (
    MAX_CHANNELS,
    MAX_INTERVALS,
    FileData,
    Reading,
    check_limit,
    damaged,
    printable,
)
from streamhrv.formats.recording import BLOCK_SAMPLES, SampleRun
from streamhrv.formats.samples import (
    FileChannel,
    SampleReader,
    SharedFile,
    choose_channel,
    sampled_data,
    scaled,
)
from streamhrv.formats.signatures import HDF5
from streamhrv.formats.text.names import ColumnRole, is_processed, role_of, time_unit_of
from streamhrv.formats.text.side_columns import ECG_RATES_HZ
from streamhrv.formats.text.stamps import parse_datetime
from streamhrv.formats.timestamps import RATE_AGREEMENT, TimestampFit, nominal_rate, typical_period

_RATE_NAME = re.compile(
    r"\.(e[ck]g ?)?(fs|sf|sr|sfreq|srate|fsample|freq|frequency|rate|hz|sampl\w* ?(rate|freq\w*))"
    r"([ .]?(e[ck]g|hz))?$"
)
_STEPS_OF_A_CLOCK = 10  # rounding gives even times a few different steps
_PERIOD_NAMES = ("isi", "dt", "ts", "Ts")  # the first is AcqKnowledge's

_LABELS_NAME = re.compile(r"label|desc|name|header|chan|lead|title")
_MIN_SAMPLES = 200
_SAME_LENGTH = 0.01
_MOST_COMPANIONS = 64
_MIN_INTERVALS = 3


# The rate and the gaps of a Matlab array, from the variables beside it.


def _stated_rates_hz(contents: Variables, name: str) -> Sequence[float]:
    """One rate, one a channel, or none. A rate in another signal's struct is passed over."""
    matrices = contents.matrices
    if (own := matrices.get(f"{name}_fs")) is not None and own.length == 1:
        return own.values().ravel().tolist()

    def is_beside(other: str) -> bool:
        return name.startswith(other.rpartition(".")[0] + ".")

    stated = [
        other
        for other, rates in matrices.items()
        if rates.length * rates.n_channels in (1, matrices[name].n_channels)
        and _RATE_NAME.search(f".{other.lower().replace('_', ' ')}")
        and (is_beside(other) or not is_other_signal(other))
        and not (other.endswith("_fs") and other.removesuffix("_fs") in matrices)
    ]
    if stated:
        nearest = max(stated, key=lambda other: (is_beside(other), "ecg" in other.lower()))
        return matrices[nearest].values().ravel().tolist()
    for other in _PERIOD_NAMES:
        if other in matrices and matrices[other].length == 1:
            usual = "ms" if other == "isi" else "s"
            unit = time_unit_of("".join(contents.texts.get(f"{other}_units", []))) or usual
            rate_hz = float(1 / (matrices[other].values().sum() * SECONDS_PER.get(unit, 1)))
            if other == "isi" or ECG_RATES_HZ[0] <= rate_hz <= ECG_RATES_HZ[1]:
                return [rate_hz]
    return []


def _starts_with_times(matrix: Matrix) -> bool:
    """Whether the first of several channels only rises, as in `[t, ecg]`."""
    if matrix.n_channels < 2:
        return False
    return bool(np.all(np.diff(matrix.channel(0)(0, min(matrix.length, PROBE_VALUES))) > 0))


def _time_vectors(contents: Variables, matrix: Matrix) -> list[SampleReader]:
    """Arrays that may hold the time of each of the matrix's rows, in any unit."""
    named = (
        times for name, times in contents.matrices.items() if role_of(leaf(name)) is ColumnRole.TIME
    )
    own = [matrix] if _starts_with_times(matrix) else []
    return [times.channel(0) for times in (*own, *named) if times.length == matrix.length]


def _measured_rate_hz(contents: Variables, matrix: Matrix) -> float | None:
    if (times_s := _sample_times_s(contents, matrix)) is None:
        return None
    return nominal_rate(1 / typical_period(times_s(0, min(matrix.length, PROBE_VALUES))))


def _measured_runs(
    contents: Variables, matrix: Matrix, rate_hz: float, given_hz: float | None
) -> list[SampleRun] | None:
    """The true rate and the gaps, where a time vector agrees with the rate."""
    if (times_s := _sample_times_s(contents, matrix)) is None:
        return None
    first_s = times_s(0, min(matrix.length, PROBE_VALUES))
    if abs((period_s := typical_period(first_s)) * rate_hz - 1) > RATE_AGREEMENT:
        return None
    clock = TimestampFit(first_s, period_s)
    for first in range(0, matrix.length, BLOCK_SAMPLES):
        clock.push(times_s(first, min(first + BLOCK_SAMPLES, matrix.length)))
    return clock.runs(given_hz)


def _sample_times_s(contents: Variables, matrix: Matrix) -> SampleReader | None:
    """From a time vector in s or ms."""
    for read in _time_vectors(contents, matrix):
        step = typical_period(first := read(0, min(matrix.length, PROBE_VALUES)))
        if usual_unit(step) == "s" and len(np.unique(np.diff(first).round(6))) > _STEPS_OF_A_CLOCK:
            continue  # beat times in seconds, not sample times in ms
        for unit_s in (1.0, 1e-3) if step != 1 else ():  # 1, 2, 3 only counts
            if 1 / ECG_RATES_HZ[1] <= step * unit_s <= 1 / ECG_RATES_HZ[0]:
                return scaled(read, unit_s)
    return None


def _note_own_variables(reading: Reading, contents: Variables) -> None:
    """What streamhrv's export keeps beside the signal."""
    reading.start_time = parse_datetime("".join(contents.texts.get("start_time", [])))
    if (flag := contents.matrices.get("simulated")) and flag.length == 1:
        reading.simulated = bool(flag.values().any())
    labels = contents.texts.get("marker_labels", [])
    if (times := contents.matrices.get("marker_times_s")) and times.length == len(labels):
        pairs = zip(times.values()[0].tolist(), labels, strict=True)
        reading.markers += [Marker(time_s, printable(label)) for time_s, label in pairs]


# Which variable to read, and as what.


def read_matlab(reading: Reading) -> FileData:
    contents = _contents(reading)
    options = reading.options
    is_plain_request = options.variable is None and options.signal in (None, "ecg")
    if is_labchart(contents):
        if is_plain_request and not re.search(r"block \d+$", str(options.channel)):
            return read_labchart_variables(reading, contents)
        split_blocks(contents)
    if is_plain_request and is_opensignals(contents) and options.channel not in contents.matrices:
        return read_opensignals(reading, contents)
    finder = _Finder(reading, contents)
    name = finder.requested() or finder.guess()
    reading.guess("variable", name)
    channels, matrix = finder.channels(name), contents.matrices[name]
    signal = reading.options.signal or finder.signal_of(name)
    reading.guess("signal", signal)
    _note_own_variables(reading, contents)
    if signal == "ecg":
        is_settled = len(channels) == 1 and reading.options.channel is None
        if is_settled:
            requested_channel(reading, [channels[0].name])
        index = 0 if is_settled else choose_channel(reading, channels)
        rate_hz = reading.rate_hz(channels[index].rate_hz)
        runs = _measured_runs(contents, matrix, rate_hz, reading.options.rate_hz)
        channels += finder.companions(name, channels[index])
        return sampled_data(reading, channels, index, runs)
    return _intervals(reading, name, channels, signal, _time_vectors(contents, matrix))


def _intervals(
    reading: Reading, name: str, channels: list[FileChannel], signal: str, times: list[SampleReader]
) -> FileData:
    index = requested_channel(reading, [channel.name for channel in channels])
    if index is None:
        index = next((i for i, c in enumerate(channels) if signal == "rr" and _are_intervals(c)), 0)
    check_limit(channels[index].n_samples, MAX_INTERVALS, "intervals")
    values = channels[index].read(0, channels[index].n_samples)
    stated = time_unit_of(name)
    if signal == "beats" and stated is None and not np.any(values % 1) and channels[index].rate_hz:
        reading.assume(rate_hz=reading.rate_hz(channels[index].rate_hz))
        stated = "samples"
    clocks = (read(0, len(values)) for read in times if reading.options.time_column is None)
    stamps = next((c for c in clocks if np.all(np.diff(c) > 0) and np.ptp(np.diff(c)) > 1e-6), None)
    return rr_from_values(reading, values, signal == "beats", stated, stamps, leaf(name))


def _contents(reading: Reading) -> Variables:
    file = SharedFile(reading.path)
    if HDF5 in (file.read(0, len(HDF5)), file.read(512, len(HDF5))):
        version, contents = "7.3 or HDF5", read_hdf5(reading.path)
    elif file.read(0, 6) == b"MATLAB":
        version, contents = "5", read_version_5(file)
    else:
        version, contents = "4", read_version_4(file)
    if not contents.matrices:
        raise damaged(
            "a Matlab file", "it holds no numeric array (tables and objects are not read)"
        )
    if contents.truncated:
        reading.warn_truncated()
    reading.details["version"] = version
    reading.details["variables"] = [printable(name) for name in contents.matrices][:MAX_CHANNELS]
    return contents


def _least_processed_first(name: str) -> tuple[bool, bool]:
    """Kubios keeps its intervals in `RR`, and a longer, resampled series in `RRi`."""
    return is_processed(leaf(name)), words(leaf(name)) != "rr"


def _are_intervals(channel: FileChannel) -> bool:
    values = channel.read(0, min(channel.n_samples, PROBE_VALUES))
    values = values[np.isfinite(values)]
    if len(values) < _MIN_INTERVALS or values.min() < 0 or np.all(np.diff(values) > 0):
        return False
    return usual_unit(float(np.median(values))) in ("s", "ms") and not channel.has_ecg_shape()


class _Finder:
    def __init__(self, reading: Reading, contents: Variables) -> None:
        self._reading, self._contents = reading, contents
        arrays = {
            name: matrix
            for name, matrix in contents.matrices.items()
            if matrix.length >= _MIN_INTERVALS and matrix.n_channels <= MAX_CHANNELS
        }
        self._arrays = dict(sorted(arrays.items(), key=lambda item: -item[1].length))
        self._long = [n for n, matrix in self._arrays.items() if matrix.length >= _MIN_SAMPLES]
        side_car = header_beside(reading.path) if is_signal_file(reading.path) else None
        self._header = read_wfdb_header(side_car) if side_car else None

    def requested(self) -> str | None:
        """The variable that an option names. `--channel` may name one too."""
        options, names = self._reading.options, list(self._arrays)
        if options.variable is not None:
            if (index := find_name(names, options.variable)) is None:
                raise AmbiguousInputError(
                    f"no single array matches {options.variable!r}. Give --read variable= one of: "
                    f"{numbered(names)}.",
                    "variable",
                )
            return names[index]
        wanted = str(options.channel or "").strip()
        if not wanted or wanted.isdecimal():
            return None
        for name in names:
            if wanted.casefold() in (name.casefold(), leaf(name).casefold()):
                self._reading.assume(channel=None, variable=name)
                return name
        labelled = (
            n for n in names if find_name([c.name for c in self.channels(n)], wanted) is not None
        )
        return next(labelled, None)

    def guess(self) -> str:
        options = self._reading.options
        found = (
            name
            for signal, candidates in self._candidates()
            if options.signal in (None, signal)
            for name in candidates
        )
        if (name := next(found, None)) is not None:
            return name
        signals = [name for name in self._arrays if role_of(leaf(name)) is not ColumnRole.TIME]
        is_described = len(signals) == 1 and (options.signal or options.rate_hz or options.unit)
        if signals and (options.channel is not None or is_described):
            return signals[0]
        raise ChannelError(
            "the file has no ECG channel and no RR intervals that can be told by name or shape",
            list(self._arrays),
            "Name the variable with --channel, and give --rate HZ if it is an ECG.",
        )

    def _candidates(self) -> Iterator[tuple[str, Iterator[str]]]:
        """From the surest evidence to the weakest."""
        roles = (ColumnRole.ECG, ColumnRole.GENERIC, ColumnRole.UNKNOWN)
        long = sorted((n for n in self._long if role_of(leaf(n)) in roles), key=is_processed)
        if ecg_is_left_out(self._reading):
            yield "ecg", self._pulsatile()
            return
        yield "ecg", (n for n in long if any(is_ecg_name(c.name) for c in self.channels(n)))
        if any(f"{name}_kind" in self._contents.texts for name in self._arrays):
            yield "ecg", self._pulsatile()  # streamhrv's export, whose intervals came from it
        yield "rr", iter(sorted(self._with_role(ColumnRole.RR), key=_least_processed_first))
        unnamed = [name for name in long[:20] if not is_other_signal(name)]
        yield "ecg", (n for n in unnamed if any(c.has_ecg_shape() for c in self.channels(n)[:32]))
        yield "ecg", self._pulsatile()
        yield "beats", iter(self._with_role(ColumnRole.BEATS))
        if len(self._arrays) - len(self._with_role(ColumnRole.TIME)) == 1:
            generic = self._with_role(ColumnRole.GENERIC)
            yield "rr", (name for name in generic if self.signal_of(name) == "rr")

    def _pulsatile(self) -> Iterator[str]:
        held = [(name, c) for name in self._long[:_MOST_COMPANIONS] for c in self.channels(name)]
        names = [channel.name for _, channel in held]
        index = choose_pulsatile(self._reading, names, lambda i: held[i][1].kind_for_beats())
        if index is not None:
            yield held[index][0]

    def _with_role(self, role: ColumnRole) -> list[str]:
        return [name for name in self._arrays if role_of(leaf(name)) is role]

    def signal_of(self, name: str) -> str:
        role = role_of(leaf(name))
        channel = self.channels(name)[_starts_with_times(self._arrays[name])]
        if role is ColumnRole.BEATS:
            return "beats"
        if role is ColumnRole.RR or self._reading.options.unit:
            return "rr"
        has_rate = channel.rate_hz or self._reading.options.rate_hz
        is_sampled = role is ColumnRole.ECG or has_rate or channel.guess_kind() in PULSATILE
        return "rr" if not is_sampled and _are_intervals(channel) else "ecg"

    def channels(self, name: str) -> list[FileChannel]:
        matrix = self._arrays[name]
        count = matrix.n_channels
        form = "{}[{}]" if matrix.channels_are_rows else "{}[:,{}]"
        names = [name if count == 1 else form.format(name, index) for index in range(count)]
        units = self._texts(count, re.compile(r"^(ecg )?units?$")) or [""] * count
        if count == 1:
            units = self._contents.texts.get(f"{name}_unit") or units
        if self._header is not None and len(self._header.signals) == count:
            names = [
                spec.name or plain for spec, plain in zip(self._header.signals, names, strict=True)
            ]
            units = ["ADC counts"] * count
        elif count > 1:
            names = self._texts(count, _LABELS_NAME) or names
        if _starts_with_times(matrix) and names[0].endswith("]"):
            names = [f"{names[0]} (time)", *names[1:]]
        rates_hz: Sequence[float | None] = _stated_rates_hz(self._contents, name) or [
            self._header.frame_rate_hz
            if self._header
            else _measured_rate_hz(self._contents, matrix)
        ]
        return [
            FileChannel(
                names[i], units[i], rates_hz[i % len(rates_hz)], matrix.length, matrix.channel(i)
            )
            for i in range(count)
        ]

    def companions(self, name: str, ecg: FileChannel) -> list[FileChannel]:
        """The channels of other variables that last as long as the ECG in `name` does."""

        def fits(channel: FileChannel) -> bool:
            if channel.n_samples == ecg.n_samples or not (channel.rate_hz and ecg.rate_hz):
                return channel.n_samples == ecg.n_samples
            ratio = (channel.n_samples / channel.rate_hz) / (ecg.n_samples / ecg.rate_hz)
            return abs(ratio - 1) < _SAME_LENGTH

        others = [n for n in self._long if n != name and role_of(leaf(n)) is not ColumnRole.TIME]
        found = [c for other in others[:_MOST_COMPANIONS] for c in self.channels(other) if fits(c)]
        return [
            replace(c, rate_hz=ecg.rate_hz) if c.n_samples == ecg.n_samples else c for c in found
        ]

    def _texts(self, count: int, pattern: re.Pattern[str]) -> list[str] | None:
        texts = self._contents.texts.items()
        return next(
            (t for n, t in texts if len(t) == count and pattern.search(words(leaf(n)))), None
        )
