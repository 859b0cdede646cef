"""Forms made from a pydantic model: one row for each field, with its description as help."""

import types
import typing
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BaseModel
from PySide6.QtWidgets import QCheckBox, QGridLayout, QHBoxLayout, QLabel, QLineEdit, QWidget

from streamhrv.errors import InputError
from streamhrv.gui.review.controls import Choice
from streamhrv.gui.review.wording import choice_text, editable_text, field_title, parse_number
from streamhrv.gui.widgets import label, plain_tooltip


class _Field(typing.NamedTuple):
    widget: QWidget
    read: Callable[[], Any]
    show: Callable[[Any], None]


class ModelForm(QWidget):
    """`change` gets `{key: value}` for each entry, and raises `InputError` to refuse it."""

    def __init__(
        self,
        model: type[BaseModel],
        change: Callable[[Mapping[str, Any]], object],
        *,
        unset: str = "unset",
        suggested: Collection[str] = (),
    ) -> None:
        """Fields in `suggested` are typed, or chosen from what `suggest` gives."""
        super().__init__()
        self._change, self._unset = change, unset
        self._values: Mapping[str, Any] = {}
        self._defaults = model.model_construct().model_dump(mode="json", by_alias=True)
        self._fields: dict[str, _Field] = {}
        self._titles: dict[str, QLabel] = {}
        self._methods = _methods_by_key(model)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(3)
        for name, info in model.model_fields.items():
            key = info.alias or name
            self._fields[key] = field = (
                self._suggesting_field() if key in suggested else self._make_field(info.annotation)
            )
            self._titles[key] = title = label(field_title(key), wrap=True)
            title.setBuddy(field.widget)
            for column, widget in enumerate((title, field.widget)):
                widget.setToolTip(plain_tooltip(f"{info.description}\nKey: {key}"))
                grid.addWidget(widget, len(self._fields) - 1, column)
                grid.setColumnStretch(column, 1)
        self.problem = label(role="danger", wrap=True)
        self.problem.hide()
        grid.addWidget(self.problem, len(self._fields), 0, 1, 2)

    def widget(self, key: str) -> QWidget:
        return self._fields[key].widget

    def suggest(self, key: str, texts: Collection[str]) -> None:
        choice = self.widget(key)
        assert isinstance(choice, Choice)
        typed = choice.currentText()
        choice.clear()
        choice.addItems(["", *texts])
        choice.setEditText(typed)

    def show_guesses(self, guesses: Mapping[str, str]) -> None:
        """Say, in each field that is unset, what stands for it."""
        for key, field in self._fields.items():
            text = f"{self._unset}: {guesses[key]}" if key in guesses else self._unset
            widget = field.widget
            if line := widget if isinstance(widget, QLineEdit) else widget.findChild(QLineEdit):
                line.setPlaceholderText(text)
            elif isinstance(widget, Choice) and widget.itemData(0) is None:
                widget.setItemText(0, text)

    def show_values(self, values: Mapping[str, Any]) -> None:
        """Values that differ from the default get a bold title."""
        self._values = values
        self.problem.hide()
        for key, field in self._fields.items():
            field.show(values.get(key))
            font = self._titles[key].font()
            font.setBold(values.get(key) != self._defaults.get(key))
            self._titles[key].setFont(font)
        unused = {key for key, users in self._methods.items() if values.get("method") not in users}
        self.show_only(self._fields.keys() - unused)

    def show_only(self, keys: Collection[str] | None) -> None:
        """Some fields, or with None all of them."""
        for key, field in self._fields.items():
            for widget in (self._titles[key], field.widget):
                widget.setVisible(keys is None or key in keys)

    def commit(self) -> bool:
        """Hand on every value that differs. Refused ones stay, as the next may put them right."""
        try:
            entered = {key: field.read() for key, field in self._fields.items()}
            if changes := {k: v for k, v in entered.items() if v != self._values.get(k)}:
                self._change(changes)
        except InputError as error:
            self.problem.setText(str(error))
            self.problem.show()
            return False
        self.problem.hide()
        return True

    def _make_field(self, annotation: Any) -> _Field:
        kinds = _alternatives(annotation)
        optional = types.NoneType in kinds
        kind, arguments = kinds[0], typing.get_args(kinds[0])
        if kind is bool:
            box = QCheckBox()
            box.clicked.connect(self.commit)
            return _Field(box, box.isChecked, lambda value: box.setChecked(bool(value)))
        if typing.get_origin(kind) is Literal:
            return self._choice_field((None, *arguments) if optional else arguments)
        if typing.get_origin(kind) is tuple:
            return self._range_field() if arguments in _PAIRS else self._list_field()
        return self._text_field(
            numeric=set(kinds) <= {int, float, types.NoneType}, optional=optional
        )

    def _choice_field(self, values: tuple[Any, ...]) -> _Field:
        choice = Choice.of({self._unset if v is None else choice_text(v): v for v in values})
        choice.activated.connect(self.commit)
        return _Field(choice, choice.currentData, choice.select)

    def _suggesting_field(self) -> _Field:
        choice = Choice()
        choice.setEditable(True)
        choice.setInsertPolicy(Choice.InsertPolicy.NoInsert)
        choice.activated.connect(self.commit)
        line = choice.findChild(QLineEdit)
        assert line is not None
        line.editingFinished.connect(self.commit)
        return _Field(
            choice,
            lambda: line.text().strip() or None,
            lambda value: line.setText(editable_text(value)),
        )

    def _text_field(self, *, numeric: bool, optional: bool = False) -> _Field:
        line = QLineEdit(placeholderText=self._unset if optional else "")
        line.editingFinished.connect(self.commit)

        def read() -> Any:
            text = line.text().strip()
            if optional and not text:
                return None
            return _number(text) if numeric else text

        return _Field(line, read, lambda value: line.setText(editable_text(value)))

    def _range_field(self) -> _Field:
        ends = [self._text_field(numeric=True) for _ in range(2)]
        both = QWidget()
        row = QHBoxLayout(both)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(3)
        for end in ends:
            row.addWidget(end.widget)

        def show(values: Any) -> None:
            for end, value in zip(ends, values, strict=True):
                end.show(value)

        return _Field(both, lambda: [end.read() for end in ends], show)

    def _list_field(self) -> _Field:
        line = self._text_field(numeric=False)

        def read() -> list[Any]:
            items: list[Any] = line.read().replace(",", " ").split()
            with suppress(InputError):
                items = [_number(item) for item in items]
            return items

        return _Field(
            line.widget, read, lambda values: line.show(", ".join(map(editable_text, values)))
        )


_PAIRS = ((float, float), (int, int))


def _methods_by_key(model: type[BaseModel]) -> dict[str, set[str]]:
    """The fields that only some methods use, whose descriptions begin `method, method: `."""
    if "method" not in model.model_fields:
        return {}
    methods = set(typing.get_args(model.model_fields["method"].annotation))
    named = {
        info.alias or name: set((info.description or "").partition(": ")[0].split(", "))
        for name, info in model.model_fields.items()
    }
    return {key: words for key, words in named.items() if words <= methods}


def _alternatives(annotation: Any) -> list[Any]:
    """The types that a field accepts, with unions opened and annotations taken off."""
    origin = typing.get_origin(annotation)
    if origin is Annotated:
        return _alternatives(typing.get_args(annotation)[0])
    if origin in (typing.Union, types.UnionType):
        return [kind for part in typing.get_args(annotation) for kind in _alternatives(part)]
    return [annotation]


def _number(text: str) -> float:
    value = parse_number(text)
    return int(value) if value.is_integer() else value
