"""The window's menu, which is also the list of its keys."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu

from streamhrv.gui.live.marking import EDIT_KEY, PHASE_KEY, SYMPTOM_KEYS
from streamhrv.gui.live.monitor import PACE_STEP_PER_MIN
from streamhrv.gui.widgets import add_action
from streamhrv.protocols.model import Role

if TYPE_CHECKING:
    from streamhrv.gui.dashboard.window import LiveWindow


def build_menu(window: "LiveWindow", symptoms: QMenu) -> QMenu:
    menu, monitor = QMenu(window), window.monitor
    marking = monitor.marking
    protocol, team = monitor.session.protocol, len(monitor.views) > 1
    roles = protocol.roles if protocol else frozenset()

    def add(text: str, run: Callable[[], object], *keys: str, repeats: bool = False) -> QAction:
        action = add_action(menu, text, run, *keys)
        action.setAutoRepeat(repeats)
        window.addAction(action)
        return action

    def addressing(run: Callable[..., object], *arguments: float) -> Callable[[], object]:
        return lambda: run(window.addressed, *arguments)

    add("Note or marker", window.mark, "M")
    if team:
        add("Note or marker for all", partial(window.mark, monitor.views), "Shift+M")
    for key, symptom in SYMPTOM_KEYS.items():
        action = add(symptom.capitalize(), partial(window.mark_symptom, symptom), key)
        menu.removeAction(action)
        symptoms.addAction(action)
    add("Change the last note", window.edit_note, EDIT_KEY)
    if protocol is not None:
        add("Make the last note a phase", addressing(marking.make_phase), PHASE_KEY)
    for text, by_s, keys in (("earlier", -1.0, ("[", ",")), ("later", 1.0, ("]", "."))):
        add(
            f"Move the last marker 1 s {text}", addressing(marking.nudge, by_s), *keys, repeats=True
        )
    add("Take back the last marker", addressing(marking.take_back), "Ctrl+Z", "U")
    if protocol is not None:
        add("Next phase", window.advance, "Space")
        if team:
            add("Next phase for all", partial(monitor.advance, monitor.views), "Shift+Space")
        add("All results", window.open_results, "Ctrl+R")
    if Role.EXERCISE in roles:
        add("End the stages", addressing(partial(monitor.advance, skip=True)), "R")
    if Role.PACED in roles:
        add("Faster pacer", addressing(monitor.change_pace, PACE_STEP_PER_MIN), "Up")
        add("Slower pacer", addressing(monitor.change_pace, -PACE_STEP_PER_MIN), "Down")
    if monitor.session.playback is not None:
        menu.addSeparator()
        add("Pause or play", monitor.toggle_pause, "P", *(() if protocol else ("Space",)))
        add("Faster", partial(monitor.change_speed, faster=True), "+", "=")
        add("Slower", partial(monitor.change_speed, faster=False), "-")
    if team:
        menu.addSeparator()
        add("Next subject", partial(window.step_subject, 1), "Right", repeats=True)
        add("Previous subject", partial(window.step_subject, -1), "Left", repeats=True)
        add("Open the chosen subject", window.open_chosen, "Return", "Enter")
        add("Team view", window.show_team, "Esc")
    menu.addSeparator()
    add("Silence alerts", monitor.silence_alarms, "A")
    sound = add("Sound", window.toggle_sound, "Ctrl+Shift+S")
    sound.setCheckable(True)
    sound.setChecked(window.sound_on)
    add("Try the sound", window.alarm.sound)
    menu.addSeparator()
    add("Time span", window.step_span, "Z")
    add("Light or dark", window.toggle_theme, "T")
    add("Full screen", window.toggle_full_screen, "F11")
    menu.addSeparator()
    add("Stop", window.stop, "Ctrl+E")
    add("Stop and close", window.close, "Ctrl+Q", "Ctrl+W")
    return menu
