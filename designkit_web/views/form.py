"""Draws a form, and keeps its fields in step with the document."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from nicegui import ui

from designkit.errors import DesignError, InputError
from designkit_web.document import Document
from designkit_web.edits import Change, Data, Place, value_at
from designkit_web.forms.blame import blamed
from designkit_web.forms.layout import (
    Addition,
    Entry,
    Item,
    KeyName,
    Pick,
    Section,
    Tick,
    Typed,
    Variant,
    place_of,
)
from designkit_web.forms.plan_form import plan_form
from designkit_web.forms.truss_form import truss_form
from designkit_web.views.parts import action, alert, box, icon_button, say, sentence
from designkit_web.workbench import Workbench

_FIELD = "dense outlined stack-label hide-bottom-space no-error-icon"
_TYPING_MILLISECONDS = 500


@dataclass
class _Field:
    """`refusal` is why the typed text is not in the document."""

    entry: Entry
    name: str
    widget: Any
    remark: ui.label
    refusal: str = ""


class _Drawn:
    """A section's widgets."""

    def __init__(self, section: Section, panel: ui.expansion) -> None:
        self.section, self.panel = section, panel
        self.fields: list[_Field] = []
        self.remarks: list[tuple[Item | None, ui.label]] = []
        self.buttons: list[ui.button] = []

    def remark_for(self, place: Place, data: Data) -> ui.label:
        """That of the item at the place, or else the section's own, which is the last."""
        for item, remark in self.remarks:
            if item is not None and item.removable and place_of(item.removable, data) == place:
                return remark
        return self.remarks[-1][1]


class FormView:
    def __init__(self, workbench: Workbench, document: Document) -> None:
        self._workbench, self._document, self._drawn = workbench, document, list[_Drawn]()
        self._broken = alert()
        self._root = box("form")
        self._showing = False
        self._marked: DesignError | None = None

    @property
    def _data(self) -> Data:
        return self._document.data or {}

    def refresh(self) -> None:
        document = self._document
        is_broken = document.data is None
        say(self._broken, "The form is locked until the TOML is valid again." * is_broken)
        self._root.props.set_bool("inert", is_broken)
        if is_broken:
            return
        self._arrange((truss_form if document.kind == "truss" else plan_form)(self._data))
        self._showing = True
        try:
            for drawn in self._drawn:
                for field in drawn.fields:
                    self._show(field)
        finally:
            self._showing = False
        self._mark(None if self._workbench.next_step() else self._workbench.design.error)

    def _arrange(self, sections: tuple[Section, ...]) -> None:
        if [each.title for each in sections] != [each.section.title for each in self._drawn]:
            opened = self._workbench.choices.opened
            with self._root.clear():
                self._drawn = []
                for section in sections:
                    panel = ui.expansion(
                        section.title,
                        value=opened.get(section.title, section.is_open),
                        on_value_change=lambda e, key=section.title: opened.update({key: e.value}),
                    )
                    self._drawn.append(_Drawn(section, panel.props("dense")))
                    self._draw(self._drawn[-1], section)
        for drawn, section in zip(self._drawn, sections, strict=True):
            if section != drawn.section:
                self._draw(drawn, section)

    def _draw(self, drawn: _Drawn, section: Section) -> None:
        drawn.section, drawn.fields, drawn.remarks, drawn.buttons = section, [], [], []
        with drawn.panel.clear():
            for item in section.items:
                with box("item several" if item.removable else "item"):
                    with box("rows"):
                        for row in item.rows:
                            self._draw_row(drawn, item, row)
                        drawn.remarks.append((item, alert()))
                    if item.removable:
                        remove = partial(self._remove, drawn, item)
                        icon_button("close", f"Remove {item.name.lower()}", remove)
            drawn.remarks.append((None, alert()))
            with box("additions"):
                for addition in section.additions:
                    button = action(addition.label, partial(self._add, drawn, addition), "add")
                    button.props["aria-label"] = f"Add {addition.label.lower()}"
                    drawn.buttons.append(button)

    def _draw_row(self, drawn: _Drawn, item: Item, row: tuple[Entry, ...]) -> None:
        line, remark = box("line"), alert()
        for entry in row:
            name = f"{item.name} {entry.label.lower()}" if item.name else entry.label
            with line:
                field = _Field(entry, name, _widget(entry), remark)
            field.widget.style(f"flex: {entry.width} 1 0").props["aria-label"] = name
            commit = partial(self._commit, drawn, field)
            if isinstance(entry, KeyName):  # Half a name might be that of another key.
                field.widget.on("blur", commit, []).on("keydown.enter", commit, [])
            else:
                field.widget.on_value_change(commit)
            drawn.fields.append(field)

    def _show(self, field: _Field) -> None:
        entry, widget = field.entry, field.widget
        place = place_of(entry.way, self._data)
        value = value_at(self._data, place)
        if isinstance(entry, Typed):
            if not field.refusal and not _means(entry, widget.value, value):
                widget.value = entry.notation.show(value)
        elif isinstance(entry, KeyName):
            if widget.props.get("title") != place[-1]:
                widget.value = widget.props["title"] = place[-1]
                field.refusal = ""
        elif isinstance(entry, Tick):
            widget.value = entry.default if value is None else bool(value)
        elif isinstance(entry, Pick):
            labels = list(dict.fromkeys(label for _, label in entry.options))
            shown = next((label for v, label in entry.options if v == value), None)
            shown = shown or _usual_label(entry, value)
            if shown != widget.value:
                widget.set_options(labels + [shown] * (shown not in labels), value=shown)

    def _commit(self, drawn: _Drawn, field: _Field) -> None:
        if self._showing or field not in drawn.fields or self._document.data is None:
            return
        entry, value, field.refusal = field.entry, field.widget.value, ""
        place, before = place_of(entry.way, self._data), drawn.section
        try:
            if not isinstance(entry, KeyName):
                self._workbench.edit(_changes(entry, place, value, self._data), field.name)
            elif value.strip() != place[-1]:
                self._workbench.rename(place, value.strip())
        except InputError as error:
            field.refusal = str(error)
        self.refresh()
        if drawn.section != before:
            _focus([each.widget for each in drawn.fields if each.name == field.name])

    def _add(self, drawn: _Drawn, addition: Addition) -> None:
        known = {field.name for field in drawn.fields}
        self._apply(addition.changes(self._data))
        _focus([field.widget for field in drawn.fields if field.name not in known])

    def _remove(self, drawn: _Drawn, item: Item) -> None:
        self._apply([(place_of(item.removable or (), self._data), None)])
        _focus(drawn.buttons)

    def _apply(self, changes: list[Change]) -> None:
        try:
            self._workbench.edit(changes)
        except InputError as error:
            ui.notify(sentence(error), type="negative")
        self.refresh()

    def _mark(self, error: DesignError | None) -> None:
        """Show the error under its field, or else under its item or section."""
        data, said = self._data, dict[ui.label, str]()
        fields = [field for drawn in self._drawn for field in drawn.fields]
        keyed = [f for f in fields if not isinstance(f.entry, Variant)]
        places = {place_of(f.entry.way, data): f for f in keyed}
        culprit = blamed(error, data, list(places), self._workbench.edited) if error else ()
        for field in fields:
            text = field.refusal or (error if places.get(culprit) is field else "")
            field.widget.props.set_bool("error", bool(text) and not isinstance(field.entry, Tick))
            if text:
                said.setdefault(field.remark, sentence(text))
        for drawn in self._drawn:
            if culprit and culprit not in places and culprit[0] == drawn.section.key:
                said[drawn.remark_for(culprit, data)] = sentence(error)
            remarks = [field.remark for field in drawn.fields] + [r for _, r in drawn.remarks]
            for remark in remarks:
                say(remark, said.get(remark, ""))
            if error is not self._marked and any(remark in said for remark in remarks):
                drawn.panel.open()
        self._marked = error


def _widget(entry: Entry) -> Any:
    if isinstance(entry, Tick):
        return ui.checkbox(entry.label).props("dense")
    if isinstance(entry, Pick):
        return ui.select([], label=entry.label).props(f"{_FIELD} options-dense")
    if isinstance(entry, Variant):
        choice = ui.select(list(entry.options), label=entry.label, value=entry.current)
        return choice.props(f"{_FIELD} options-dense")
    widget = ui.input(entry.label).props(f"{_FIELD} autocomplete=off spellcheck=false")
    if isinstance(entry, Typed):
        widget.props.update(placeholder=entry.hint, debounce=_TYPING_MILLISECONDS)
    return widget


def _usual_label(entry: Pick, value: Any) -> str:
    """A value that is not on offer is shown as the file has it."""
    return value if isinstance(value, str) and value else "see the TOML"


def _means(entry: Typed, text: str, value: Any) -> bool:
    with suppress(InputError):
        return repr(entry.notation.read(text)) == repr(value)
    return False


def _changes(entry: Entry, place: Place, value: Any, data: Data) -> list[Change]:
    if isinstance(entry, Variant):
        return entry.convert(data, place, value)
    if isinstance(entry, Pick):
        return [(place, option) for option, label in entry.options if label == value][:1]
    if isinstance(entry, Tick):
        return [(place, None if value == entry.default else value)]
    assert isinstance(entry, Typed)
    value = entry.notation.read(value)
    return [(place, entry.notation.parse("") if value is None and entry.stays else value)]


def _focus(widgets: list[Any]) -> None:
    """Redrawing a section takes the keyboard's place away."""
    for widget in widgets[:1]:
        widget.client.run_javascript(f"setTimeout(() => getHtmlElement({widget.id})?.focus(), 80)")
