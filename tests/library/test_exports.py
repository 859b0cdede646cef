import doctest
import inspect
import re
import subprocess
import sys
from dataclasses import is_dataclass
from pathlib import Path

import pytest

import streamhrv
from scripts import reference_page
from streamhrv import errors

ROOT = Path(__file__).parents[2]
NAMES = [name for name in streamhrv.__all__ if name != "__version__"]


def test_importing_loads_nothing_heavy():
    code = "import sys, streamhrv; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert [n for n in loaded if n.startswith("streamhrv")] == ["streamhrv.version", "streamhrv"]
    assert "numpy" not in loaded


def test_every_error_is_exported():
    classes = inspect.getmembers(errors, inspect.isclass)
    assert {name for name, kind in classes if issubclass(kind, Exception)} < set(NAMES)


def test_a_type_checker_sees_each_export_and_catches_mistakes(tmp_path):
    lines = [
        "import streamhrv",
        *(f"reveal_type(streamhrv.{name})" for name in NAMES),
        'for beat in streamhrv.stream("ble:").beats(): reveal_type(beat.hr_bpm)',
        "reveal_type(streamhrv.analyze([800.0]).phases[0].n_intervals)",
        "streamhrv.analyse",
        "streamhrv.analyze([800.0], preset=3)",
    ]
    script = tmp_path / "user.py"
    script.write_text("\n".join(lines))
    cache = f"--cache-dir=.mypy_cache/{sys.platform}"  # which .ci/run has filled
    command = [sys.executable, "-m", "mypy", cache, "--follow-imports=silent", script]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    *exports, rate, count = re.findall(r'Revealed type is "(.*)"', output)
    assert len(exports) == len(NAMES)
    assert [kind for kind in exports if not kind.startswith(("def ", "Overload("))] == []
    assert (rate.replace("builtins.", ""), count.replace("builtins.", "")) == (
        "float | None",
        "int",
    )
    assert re.findall(r"error: .*\[(.*)\]", output) == ["attr-defined", "arg-type"]


@pytest.mark.parametrize("name", NAMES)
def test_each_name_describes_its_parameters_and_has_an_example_that_runs(name, example_folder):
    thing = getattr(streamhrv, name)
    text = inspect.cleandoc(thing.__doc__)
    if inspect.isfunction(thing) or is_dataclass(thing) or hasattr(thing, "push"):
        found = reference_page.PARAMETER.findall(text)
        described = {each for names, _ in found for each in names.split(", ")}
        assert described == set(inspect.signature(thing).parameters)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert not outcome.failed, "".join(report)
    assert outcome.attempted > 1


def test_the_reference_page_has_every_name_as_it_is_now():
    assert sorted(" ".join(reference_page.SECTIONS.values()).split()) == sorted(NAMES)
    assert reference_page.PAGE.read_text(encoding="utf-8") == reference_page.page_text()
