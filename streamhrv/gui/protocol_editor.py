"""The protocol editor: a copy of a protocol, changed and saved as a TOML file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from pydantic import ValidationError
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QWidget,
)

from streamhrv.clock_text import clock_text
from streamhrv.errors import InputError
from streamhrv.formats.writing import atomic_write
from streamhrv.gui.review.controls import Choice, Dialog
from streamhrv.gui.review.wording import editable_text, parse_number, parse_time_s
from streamhrv.gui.widgets import ask_to_save, ask_yes, dialog_button, label, plain_tooltip
from streamhrv.protocols.catalogue import READOUTS
from streamhrv.protocols.model import (
    Phase,
    Protocol,
    Role,
    load_protocol,
    protocol_path,
    protocol_toml,
    shipped_protocols,
)
from streamhrv.session import file_name_for
from streamhrv.settings.protocols import AlertSettings

_SIZE_PX = 1180, 660
_NARROW_PX = 64
_READOUTS_ACROSS = 2
_COLUMNS = {
    "name": ("Phase", "Its name, which is also the marker that starts it."),
    "role": ("Role", "Read-outs find their phases by role."),
    "duration_s": ("Length", "Minutes and seconds, as in 5:00, or seconds."),
    "advance": ("Ends", "At a key, the length is only a guide."),
    "load": ("Load", "The workload of an exercise stage."),
    "load_step": ("Step", "The phase repeats, this much harder each time."),
    "load_unit": ("Unit", "Of the load, such as W or km/h."),
    "then": ("Then", "The phase that follows."),
    "instruction": ("Instruction", "Shown to the operator during the phase."),
}
_ALERTS = {
    "hr_above_bpm": "Heart rate above (bpm)",
    "hr_below_bpm": "Heart rate below (bpm)",
    "sbp_below_mmhg": "Systolic below (mmHg)",
    "sbp_fall_mmhg": "Systolic fallen by (mmHg)",
    "pause_s": "No beat for (s)",
    "signal_lost_s": "No signal for (s)",
    "battery_below_pct": "Battery below (%)",
}


class PhaseRow:
    """One phase's fields. What has no field, such as its aliases, is kept."""

    def __init__(self, phase: Phase) -> None:
        self._phase = phase
        self.name, self.instruction = QLineEdit(phase.name), QLineEdit(phase.instruction)
        self.instruction.setCursorPosition(0)
        self.role = Choice.of({role.capitalize(): role.value for role in Role})
        self.role.select(phase.role.value)
        self.advance = Choice.of({"at a key": "key", "by timer": "timer"})
        self.advance.select(phase.advance)
        self.duration_s = QLineEdit(_length_text(phase.duration_s), placeholderText="open")
        self.load, self.load_step = (
            QLineEdit(editable_text(n)) for n in (phase.load, phase.load_step)
        )
        self.load_unit = QLineEdit(phase.load_unit if phase.load is not None else "")
        for line in (self.duration_s, self.load, self.load_step, self.load_unit):
            line.setFixedWidth(_NARROW_PX)
        self.then = Choice()
        self.following: PhaseRow | None = None  # a row, so that it survives a change of name
        self.buttons: list[QPushButton] = []

    @property
    def widgets(self) -> list[QWidget]:
        return [*(getattr(self, key) for key in _COLUMNS), *self.buttons]

    def phase(self) -> Phase:
        """Raises `InputError` or `ValidationError`."""
        if not (name := self.name.text().strip()):
            raise InputError("it needs a name.")
        entered = {
            "name": name,
            "role": self.role.currentData(),
            "duration_s": _parsed(self.duration_s, parse_time_s),
            "advance": self.advance.currentData(),
            "load": _parsed(self.load, parse_number),
            "load_step": _parsed(self.load_step, parse_number),
            "load_unit": self.load_unit.text().strip() or self._phase.load_unit,
            "then": self.following and self.following.name.text().strip(),
            "instruction": self.instruction.text().strip(),
        }
        return Phase.model_validate(self._phase.model_dump() | entered)


class ProtocolEditor(Dialog):
    saved = Signal(Path)

    def __init__(self, parent: QWidget | None, name_or_path: str | Path) -> None:
        """Raises `InputError` if the protocol cannot be read."""
        protocol = load_protocol(name_or_path)
        super().__init__(parent, "Edit a protocol", "Save as…")
        self._original = protocol
        self._own_path = None if name_or_path in shipped_protocols() else Path(name_or_path)
        self.title = QLineEdit(protocol.title + ("" if self._own_path else " (copy)"))
        self.description = QLineEdit(protocol.description)
        self.rows = [self._make_row(phase) for phase in protocol.phases]
        for place, phase in enumerate(protocol.phases):
            if phase.then is not None:
                self.rows[place].following = self.rows[protocol.following(place) or 0]
        self.alerts = {
            key: QLineEdit(editable_text(getattr(protocol.alerts, key)), placeholderText="off")
            for key in AlertSettings.model_fields
        }
        self.readouts = {name: QCheckBox(kind.title) for name, kind in READOUTS.items()}
        for name in protocol.readouts:
            self.readouts[name].setChecked(True)
        self.add = dialog_button("Add a phase", self._add)
        self._grid = QGridLayout()
        self._lay_out()
        self._place_rows()
        self._opened_as = self.protocol()
        self.resize(*_SIZE_PX)

    def protocol(self) -> Protocol:
        """What is entered. Raises `InputError`, saying where the mistake is."""
        phases = []
        for number, row in enumerate(self.rows, start=1):
            with _blaming(f"Phase {number}"):
                phases.append(row.phase())
        with _blaming("Alerts"):
            limits = {key: _parsed(line, parse_number) for key, line in self.alerts.items()}
            alerts = AlertSettings.model_validate(limits)
        ordered = dict.fromkeys((*self._original.readouts, *self.readouts))
        entered = {
            "title": self.title.text().strip(),
            "description": self.description.text().strip(),
            "phases": phases,
            "alerts": alerts,
            "readouts": [name for name in ordered if self.readouts[name].isChecked()],
        }
        with _blaming("Read-outs"):
            return Protocol.model_validate(self._original.model_dump() | entered)

    def submit(self) -> None:
        protocol = self.protocol()
        stem = file_name_for(protocol.title.lower() or "protocol").replace("_", "-")
        stem = str(self._own_path.absolute().with_suffix("")) if self._own_path else stem
        ask_to_save(self, "Save the protocol", stem, {".toml": "Protocol"}, self.save)

    def save(self, path: Path) -> None:
        """A copy is named for its file, so that a study keeps it apart from the original."""
        try:
            if path.resolve().parent == protocol_path("rest").resolve().parent:
                raise InputError("The shipped protocols stay as they are. Choose another folder.")
            protocol = self.protocol()
            if self._own_path is None or path.resolve() != self._own_path.resolve():
                protocol = protocol.model_copy(update={"name": path.stem})
            with atomic_write(path, overwrite=True) as temporary:
                temporary.write_text(protocol_toml(protocol), encoding="utf-8")
        except InputError as error:
            self.show_problem(str(error))
            return
        self.saved.emit(path)
        self.accept()

    def reject(self) -> None:
        with suppress(InputError):
            if self.protocol() == self._opened_as:
                super().reject()
                return
        ask_yes(self, self.windowTitle(), "Discard your changes?", super().reject)

    def _make_row(self, phase: Phase) -> PhaseRow:
        row = PhaseRow(phase)
        row.name.textEdited.connect(self._offer_following)
        row.then.activated.connect(lambda: setattr(row, "following", row.then.currentData()))
        for text, name, act in (
            ("↑", "Move up", partial(self._move, row, -1)),
            ("↓", "Move down", partial(self._move, row, 1)),
            ("✕", "Remove", partial(self._remove, row)),
        ):
            row.buttons.append(made := dialog_button(text, act))
            made.setAccessibleName(name)
            made.setToolTip(name)
        return row

    def _add(self) -> None:
        self.rows.append(self._make_row(Phase(name=f"phase {len(self.rows) + 1}")))
        self._place_rows()
        self.rows[-1].name.setFocus()
        self.rows[-1].name.selectAll()

    def _move(self, row: PhaseRow, by_places: int) -> None:
        place = self.rows.index(row)
        self.rows.insert(place + by_places, self.rows.pop(place))
        self._place_rows()

    def _remove(self, row: PhaseRow) -> None:
        self.rows.remove(row)
        for widget in row.widgets:
            self._grid.removeWidget(widget)
            widget.hide()
            widget.deleteLater()
        self._place_rows()

    def _place_rows(self) -> None:
        before: QWidget = self.description
        for number, row in enumerate(self.rows, start=1):
            for column, widget in enumerate(row.widgets):
                self._grid.removeWidget(widget)
                self._grid.addWidget(widget, number, column)
                self.setTabOrder(before, widget)
                before = widget
            for key, (title, _) in _COLUMNS.items():
                getattr(row, key).setAccessibleName(f"{title}, phase {number}")
            possible = (number > 1, number < len(self.rows), len(self.rows) > 1)
            for control, enabled in zip(row.buttons, possible, strict=True):
                control.setEnabled(enabled)
        self._offer_following()

    def _offer_following(self) -> None:
        """A file names the phase that follows, and of two with one name it means the first."""
        firsts: dict[str, PhaseRow] = {}
        for row in self.rows:
            firsts.setdefault(row.name.text().strip(), row)
        for row in self.rows:
            row.then.clear()
            row.then.addItem("the end" if row is self.rows[-1] else "the next", None)
            for name, target in firsts.items():
                row.then.addItem(name, target)
            if row.following not in self.rows:
                row.following = None
            row.then.select(row.following and firsts[row.following.name.text().strip()])

    def _lay_out(self) -> None:
        heading, alerts, readouts = QFormLayout(), QFormLayout(), QGridLayout()
        heading.addRow("Title", self.title)
        heading.addRow("Description", self.description)
        for column, (title, tip) in enumerate(_COLUMNS.values()):
            self._grid.addWidget(caption := label(title, "muted"), 0, column)
            caption.setToolTip(plain_tooltip(tip))
        self._grid.setColumnStretch(0, 1)
        self._grid.setColumnStretch(len(_COLUMNS) - 1, 3)
        self._grid.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._grid.setContentsMargins(0, 0, 0, 0)
        phases, scroll = QWidget(), QScrollArea(widgetResizable=True)
        phases.setLayout(self._grid)
        scroll.setFrameShape(QScrollArea.Shape.NoFrame)
        scroll.setWidget(phases)
        alerts.addRow(label("Alerts", "heading"))
        for key, line in self.alerts.items():
            line.setFixedWidth(_NARROW_PX)
            alerts.addRow(_ALERTS[key], line)
        readouts.addWidget(label("Read-outs", "heading"), 0, 0)
        for place, box in enumerate(self.readouts.values(), start=_READOUTS_ACROSS):
            readouts.addWidget(box, *divmod(place, _READOUTS_ACROSS))
        readouts.setAlignment(Qt.AlignmentFlag.AlignTop)
        below = QHBoxLayout()
        below.addLayout(alerts, stretch=1)
        below.addLayout(readouts, stretch=2)
        self.body.addLayout(heading)
        self.body.addWidget(scroll, stretch=1)
        self.body.addWidget(self.add, alignment=Qt.AlignmentFlag.AlignLeft)
        self.body.addSpacing(8)
        self.body.addLayout(below)


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    """Say a mistake in the form's words, where a file's message would name keys."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except ValidationError as error:
        problem = error.errors()[0]
        cause = problem["msg"].removeprefix("Value error, ")
        cause = cause.replace("duration_s", "length").replace("load_step", "step")
        titles = _ALERTS | {key: title for key, (title, _) in _COLUMNS.items()}
        titles["duration_s"] = "Length in seconds"
        for key in problem["loc"][:1]:
            cause = cause.replace("Input", titles.get(str(key), str(key)), 1)
        raise InputError(f"{place}: {cause}.") from None


def _parsed(line: QLineEdit, parse: Callable[[str], float]) -> float | None:
    return parse(line.text()) if line.text().strip() else None


def _length_text(length_s: float | None) -> str:
    return (
        clock_text(length_s)
        if length_s and length_s == round(length_s)
        else editable_text(length_s)
    )
