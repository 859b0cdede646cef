"""What the user is looking at: the range on show, what is picked in it, and the part analysed."""

from dataclasses import dataclass

from PySide6.QtCore import QObject, Signal

from streamhrv.analysis.edits import (
    Span,
    SpanKind,
)
from streamhrv.gui.review.document import Document
from streamhrv.gui.review.wording import range_text, span_name

_NARROWEST_S = 0.25
_MOST_PHASES_OFFERED = 60

Key = tuple[str, int]
WHOLE: Key = ("whole", 0)
MERGED: Key = ("merged", 0)
REST: Key = ("rest", 0)


# The time range on show and what is picked in it, which the plots and commands share.


class View(QObject):
    """At most one thing is picked: a beat, or a span."""

    moved = Signal()
    picked = Signal()

    def __init__(self, parent: QObject, duration_s: float) -> None:
        super().__init__(parent)
        self.duration_s = max(duration_s, _NARROWEST_S)
        self.start_s, self.end_s = 0.0, self.duration_s
        self.beat_s: float | None = None
        self.picked_span: Span | None = None
        self.pointer_s: float | None = None  # under the mouse, while it is over a plot

    @property
    def width_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def centre_s(self) -> float:
        return (self.start_s + self.end_s) / 2

    def clamped(self, time_s: float) -> float:
        return min(max(time_s, 0.0), self.duration_s)

    def show_range(self, start_s: float, end_s: float) -> None:
        """A range that reaches past an end slides back, keeping its width."""
        width_s = min(max(end_s - start_s, _NARROWEST_S), self.duration_s)
        start_s = min(max(start_s, 0.0), self.duration_s - width_s)
        if (start_s, start_s + width_s) != (self.start_s, self.end_s):
            self.start_s, self.end_s = start_s, start_s + width_s
            self.moved.emit()

    def show_all(self) -> None:
        self.show_range(0.0, self.duration_s)

    def show_span(self, span: Span) -> None:
        margin_s = (span.end_s - span.start_s) / 10
        self.show_range(span.start_s - margin_s, span.end_s + margin_s)

    def centre_on(self, time_s: float, width_s: float | None = None) -> None:
        half_s = (width_s or self.width_s) / 2
        self.show_range(time_s - half_s, time_s + half_s)

    def pan(self, widths: float) -> None:
        self.centre_on(self.centre_s + widths * self.width_s)

    def zoom(self, factor: float, about_s: float | None = None) -> None:
        """Widen by `factor`, with `about_s` staying where it is on the screen."""
        if about_s is None:
            in_view = self.beat_s is not None and self.start_s <= self.beat_s <= self.end_s
            about_s = self.beat_s if in_view and self.beat_s is not None else self.centre_s
        factor = max(factor, _NARROWEST_S / self.width_s)
        start_s = about_s - (about_s - self.start_s) * factor
        self.show_range(start_s, start_s + self.width_s * factor)

    def pick(self, *, beat_s: float | None = None, span: Span | None = None) -> None:
        """Pick one thing, or with no argument nothing."""
        if (beat_s, span) != (self.beat_s, self.picked_span):
            self.beat_s, self.picked_span = beat_s, span
            self.picked.emit()


# Which part of the recording the results are for.


@dataclass(frozen=True)
class Part:
    key: Key
    name: str
    spans: tuple[Span, ...] = ()  # none: the whole recording

    @property
    def title(self) -> str:
        return f"{self.name}  {range_text(self.spans[0])}" if len(self.spans) == 1 else self.name


class Scope(QObject):
    """A test's rest, or the segment last made or moved, until the user picks another part."""

    changed = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self._document = document
        self._segments: tuple[Span, ...] = ()
        self._merged = False
        self._previewed: tuple[Span, ...] | None = None
        self.key = WHOLE
        self.opened_on_rest = False
        self._picked = False
        self.parts: list[Part] = []
        document.edited.connect(self._follow_edits)
        document.loaded.connect(self._follow_phases)
        self._follow_edits()

    @property
    def part(self) -> Part:
        return next(part for part in self.parts if part.key == self.key)

    @property
    def spans(self) -> tuple[Span, ...]:
        return self.part.spans if self._previewed is None else self._previewed

    def choose(self, key: Key) -> None:
        self._picked = True
        if key != self.key or self.opened_on_rest:
            self.key, self.opened_on_rest = key, False
            self.changed.emit()

    def choose_span(self, kind: SpanKind, span: Span) -> None:
        """Analyse a segment, with those merged with it, or an area."""
        for part in self.parts:
            merged = part.key == MERGED and kind is SpanKind.SEGMENT
            if span in part.spans and (merged or part.key[0] == kind):
                self.choose(part.key)
                return

    def preview(self, kind: SpanKind, span: Span, dragged: Span) -> None:
        """Let the results follow a drag before it becomes an edit."""
        self.choose_span(kind, span)
        if kind in (SpanKind.SEGMENT, SpanKind.AREA):
            self._previewed = tuple(dragged if own == span else own for own in self.part.spans)
            self.changed.emit()

    def end_preview(self) -> None:
        if self._previewed is not None:
            self._previewed = None
            self.changed.emit()

    def _follow_phases(self) -> None:
        if self._parts(self._merged) != self.parts:
            self._follow_edits()

    def _follow_edits(self) -> None:
        state = self._document.state
        segments = state.spans[SpanKind.SEGMENT]
        merged = state.merge_segments and len(segments) > 1
        self.parts = self._parts(merged)
        if (segments, merged) != (self._segments, self._merged):
            fresh = (row for row, span in enumerate(segments) if span not in self._segments)
            self.key = MERGED if merged else (SpanKind.SEGMENT, next(fresh, 0))
        keys = [part.key for part in self.parts]
        unchosen = self.key not in keys or not (self._picked or segments)
        if unchosen:
            self.key, self._picked = REST if REST in keys else WHOLE, False
        self.opened_on_rest = unchosen and self.key == REST
        self._segments, self._merged = segments, merged
        self.changed.emit()

    def _parts(self, merged: bool) -> list[Part]:
        spans = self._document.state.spans
        parts = [Part(WHOLE, "Whole recording")]
        if merged:
            segments = spans[SpanKind.SEGMENT]
            parts.append(Part(MERGED, f"{len(segments)} segments merged", segments))
        for kind in (SpanKind.SEGMENT, SpanKind.AREA):
            for row, span in enumerate(spans[kind]):
                parts.append(Part((kind, row), span_name(kind, span, row + 1), (span,)))
        snapshot = self._document.snapshot
        if (rest := snapshot.rest if snapshot else None) is not None:
            parts.append(Part(REST, rest.label, (rest,)))
        for row, span in enumerate(self._document.phases[:_MOST_PHASES_OFFERED]):
            if span != rest:
                parts.append(Part(("phase", row), span.label or f"Phase {row + 1}", (span,)))
        return parts
