"""`lsl:[NAME]`: a signal stream, and the marker streams that run beside it."""

import asyncio
import math
from contextlib import closing, suppress

import numpy as np

from streamhrv.events import MAIN_ECG, ChannelKind, FloatArray, SourceState
from streamhrv.formats.channels import assign_kinds, channels_to_record, find_name
from streamhrv.formats.rates import MIN_ECG_RATE_HZ
from streamhrv.sources.base import (
    MAX_RATE_HZ,
    Address,
    BeatSignal,
    ChannelOptions,
    RateHz,
    check_options,
)
from streamhrv.sources.link import (
    Link,
    LinkLost,
    LiveSource,
    Patience,
    Unavailable,
    bad_input_as_unavailable,
)
from streamhrv.sources.lsl.samples import RrSamples, Samples
from streamhrv.sources.lsl.streams import Inlet, LslStream, Resolver, short_unit
from streamhrv.transports.liblsl import load_pylsl
from streamhrv.transports.tasks import Backlog, first_to_end

ALL_STREAMS, NO_STREAMS = "all", "none"
MAX_MARKER_STREAMS = 8
_MARKERS_LOOK_EVERY_S = 0.1
_PULL_EVERY_S = 0.05
_MARKERS_PER_PULL = 10
_MAX_AGE_S = 60.0

_LOOK_EVERY_S = 0.05
_COMPARE_S = 0.7  # after the first fitting stream, for a better one to answer too
_ADVISE_AFTER_S = 3.0
_OVERLAP_S = 2.0
_FASTEST_RR_HZ = 10.0
# A silent outlet is opened again in case its computer vanished without closing it.
_ECG_PATIENCE = Patience(stale_s=3.0, reconnect_s=20.0, first_data_s=math.inf)
_RR_PATIENCE = Patience(stale_s=5.0, reconnect_s=60.0, first_data_s=math.inf)


# Marker streams that run beside the signal, as PsychoPy and other stimulus programs send them.


class Markers:
    """Follows marker streams apart from the signal, so none is lost while that reconnects."""

    def __init__(self, link: Link, resolver: Resolver, wanted: str) -> None:
        self.signal: Inlet | None = None
        self._link = link
        self._resolver = resolver
        self._wanted = wanted.casefold()

    async def follow(self) -> None:
        tasks: dict[str, asyncio.Task[None]] = {}
        try:
            while True:
                listed = {each.uid: each for each in self._resolver.streams() if self._wants(each)}
                tasks = {
                    uid: task for uid, task in tasks.items() if uid in listed or not task.done()
                }
                for uid in listed.keys() - tasks.keys():
                    if sum(not task.done() for task in tasks.values()) < MAX_MARKER_STREAMS:
                        tasks[uid] = asyncio.create_task(self._read(listed[uid]))
                await asyncio.sleep(_MARKERS_LOOK_EVERY_S)
        finally:
            for task in tasks.values():
                task.cancel()

    def _wants(self, stream: LslStream) -> bool:
        if self._wanted == ALL_STREAMS:
            is_sparse = stream.holds_text or not stream.rate_hz
            return stream.signal == "markers" and is_sparse and not stream.is_own
        return self._wanted != NO_STREAMS and stream.name.casefold() == self._wanted

    async def _read(self, stream: LslStream) -> None:
        inlet = Inlet(stream)
        with suppress(LinkLost):
            await inlet.open(self._link.feed.drop)
            while True:
                await asyncio.sleep(_PULL_EVERY_S)
                for _ in range(min(_MARKERS_PER_PULL, inlet.waiting()) or 1):
                    self._take_one(inlet)

    def _take_one(self, inlet: Inlet) -> None:
        try:
            marker = inlet.pull_marker()
        except UnicodeDecodeError:
            self._link.feed.drop("malformed markers")
            return
        if marker is not None:
            label, stamp_s = marker
            self._link.mark(label, self._time_of(stamp_s, inlet))

    def _time_of(self, stamp_s: float, inlet: Inlet) -> float:
        """By the ECG's own stamps if there are any, else by the marker's age."""
        if not math.isfinite(stamp_s):
            return self._link.now_s()
        local_s = stamp_s + inlet.clock_offset_s()
        if self.signal is not None:
            same_clock = self.signal.stream.host == inlet.stream.host
            signal_s = stamp_s if same_clock else local_s - self.signal.clock_offset_s()
            if (time_s := self._link.feed.time_of(signal_s)) is not None:
                return time_s
        age_s = load_pylsl().local_clock() - local_s
        return max(0.0, self._link.now_s() - (age_s if abs(age_s) < _MAX_AGE_S else 0.0))


# The signal stream.


class LslOptions(ChannelOptions):
    type: str = ""
    host: str = ""
    id: str = ""
    channel: str | None = None
    rate: RateHz | None = None
    unit: str = ""
    signal: BeatSignal | None = None
    markers: str = ALL_STREAMS


class LslSource(LiveSource):
    _resolver: Resolver
    _markers: Markers

    def __init__(self, text: str) -> None:
        address = Address.parse(text)
        self.description = str(address)
        self._name = address.target
        self._options = check_options(LslOptions, address.options, text)
        self._chosen: LslStream | None = None
        self._rivals: set[str] = set()
        self._namesakes: set[str] = set()
        self._namesakes_s = -math.inf
        self._opened: set[str] = set()  # those that still linger in the resolver's list

    async def keep_streaming(self, link: Link) -> None:
        load_pylsl()
        self._resolver = Resolver(link.feed.drop)
        self._markers = Markers(link, self._resolver, self._options.markers)
        try:
            await first_to_end(super().keep_streaming(link), self._markers.follow())
        finally:
            del self._resolver, self._markers

    async def stream(self, link: Link) -> None:
        link.feed.keeps_stated_rate = self._options.clock == "stated"
        inlet = Inlet(await self._find(link))
        self._opened = {inlet.stream.uid, *self._opened & self._listed_uids()}
        link.report(SourceState.CONNECTING, f"opening {inlet.stream.name}")
        await inlet.open(link.feed.drop)
        self._markers.signal = inlet
        indexes, samples = self._samples(link, inlet.stream)
        with closing(samples):
            await self._follow(link, inlet, indexes, samples)

    async def _follow(
        self, link: Link, inlet: Inlet, indexes: list[int], samples: Samples | RrSamples
    ) -> None:
        link.expect_data(_ECG_PATIENCE if isinstance(samples, Samples) else _RR_PATIENCE)

        def read() -> tuple[FloatArray, FloatArray, float] | None:
            pulled = inlet.pull_channels(indexes)
            return pulled and (*pulled, link.now_s())

        async with Backlog(read).reading() as backlog:
            while True:
                for values, stamps_s, arrival_s in await backlog.take():
                    stamped = np.isfinite(stamps_s)
                    if not stamped.all():
                        link.feed.drop("samples without a time", int((~stamped).sum()))
                    if stamped.any():
                        self._note_rivals(link, inlet.stream)
                        link.got_data()
                        samples.push(values[stamped], stamps_s[stamped], arrival_s)

    async def _find(self, link: Link) -> LslStream:
        wanted = self._chosen.name if self._chosen else self._name or "an ECG or RR stream"
        link.report(SourceState.SEARCHING, f"looking for {wanted}")
        advise_at_s = link.now_s() + _ADVISE_AFTER_S
        while not (candidates := self._candidates()):
            await asyncio.sleep(_LOOK_EVERY_S)
            if link.now_s() > advise_at_s:
                advice = "start its app, and check its name with `streamhrv scan`"
                link.report(SourceState.SEARCHING, f"looking for {wanted}: {advice}")
        if self._chosen is None and candidates[0].name != self._name:
            await asyncio.sleep(_COMPARE_S)
            candidates = self._candidates() or candidates
        self._chosen = candidates[0]
        self._namesakes, self._namesakes_s = set(), -math.inf
        return self._chosen

    def _note_rivals(self, link: Link, chosen: LslStream) -> None:
        """Note outlets of the same name that run at the same time, never to reconnect to them."""
        if link.now_s() - self._namesakes_s < _OVERLAP_S:
            return
        listed = self._listed_uids() - self._opened
        if lasting := listed & self._namesakes:
            self._rivals |= lasting
            link.note = f"several streams are named {chosen.name}: choose with ?host= or ?id="
        self._namesakes, self._namesakes_s = listed, link.now_s()

    def _listed_uids(self) -> set[str]:
        return {stream.uid for stream in self._candidates()}

    def _candidates(self) -> list[LslStream]:
        """The best first. One that was opened before may be gone, so it comes last."""
        return sorted(
            filter(self._fits, self._resolver.streams()),
            key=lambda stream: (
                stream.uid in self._opened,
                stream.name != self._name,
                stream.signal != (self._options.signal or "ecg"),
                stream.signal != "rr",
                -stream.created_s,
            ),
        )

    def _fits(self, stream: LslStream) -> bool:
        if (chosen := self._chosen) is not None:
            same = stream.name == chosen.name and stream.type == chosen.type
            same = same and stream.host == chosen.host
            same_id = self._options.id in ("", stream.source_id)
            return same and same_id and stream.uid not in self._rivals
        options = self._options
        asked = (
            (options.type, stream.type),
            (options.host, stream.host),
            (options.id, stream.source_id),
        )
        if any(wanted and wanted.casefold() != actual.casefold() for wanted, actual in asked):
            return False
        if self._name:
            return self._name.casefold() in (stream.name.casefold(), stream.type.casefold())
        if options.type or options.id:
            return True
        signals = (options.signal,) if options.signal else ("ecg", "rr")
        return not stream.is_own and (stream.signal in signals or stream.type.upper() == "EXG")

    def _samples(self, link: Link, stream: LslStream) -> tuple[list[int], Samples | RrSamples]:
        """The channels to pull, and what takes their values."""
        if not stream.holds_text and self._has_no_beats(stream):
            link.describe({"name": stream.name, "host": stream.host})
            return self._sampled(link, stream, None)
        index = stream.channel_index(
            self._options.channel or self._options.ecg, self._options.signal
        )
        options, channel = self._options, stream.channels[index]
        unit, rate_hz = short_unit(options.unit or channel.unit), options.rate or stream.rate_hz
        slow = unit in ("s", "ms") or 0 < rate_hz <= _FASTEST_RR_HZ
        signal = options.signal or channel.signal or stream.signal or ("rr" if slow else "ecg")
        if stream.holds_text or signal == "markers":
            raise Unavailable(
                "it holds markers: name the signal's stream, and they are read beside it"
            )
        if signal == "heart rate":
            raise Unavailable(
                "it holds heart rate, and HRV cannot be had from that: name an ECG or RR stream"
            )
        if signal == "ecg" and rate_hz and not MIN_ECG_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise Unavailable(
                f"it declares {rate_hz:g} Hz, and an ECG needs {MIN_ECG_RATE_HZ:g} to "
                f"{MAX_RATE_HZ:g}: if that is wrong, add ?rate=HZ or ?signal=rr"
            )
        name = channel.label or index
        link.describe({"name": stream.name, "host": stream.host, "channel": name, "signal": signal})
        if signal == "rr":
            return [index], RrSamples(link, unit)
        return self._sampled(link, stream, index)

    def _has_no_beats(self, stream: LslStream) -> bool:
        """Whether the stream holds other signals alone, as that of a finger cuff does."""
        options = self._options
        if options.without_ecg or options.ecg or options.channel or options.signal:
            return options.without_ecg
        if {stream.signal, *(each.signal for each in stream.channels)} & {"ecg", "rr"}:
            return False
        kinds = set(stream.channel_kinds)
        named_first = any(find_name(stream.channel_names, n) == 0 for n in options.kinds.values())
        return named_first or (ChannelKind.ECG not in kinds and kinds != {ChannelKind.OTHER})

    def _sampled(self, link: Link, stream: LslStream, ecg: int | None) -> tuple[list[int], Samples]:
        names, options = stream.channel_names, self._options
        units = [short_unit(each.unit) for each in stream.channels]
        if ecg is not None:
            names[ecg] = stream.channels[ecg].label or MAIN_ECG.name
        units[ecg or 0] = short_unit(options.unit) or units[ecg or 0]
        with bad_input_as_unavailable():
            channels = assign_kinds(names, stream.channel_kinds, ecg, options.kinds)
        indexes, warning = channels_to_record(channels)
        link.note = warning or link.note
        kept = {channels[index]: units[index] for index in indexes}
        return indexes, Samples(link, options.rate or stream.rate_hz, kept)
