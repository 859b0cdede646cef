"""The commands that open one file: `info`, `beats`, `export` and `review`."""

from pathlib import Path
from typing import Annotated

import typer

from streamhrv.cli import options

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Personal = Annotated[
    bool, typer.Option("--personal", help="Also show names and other personal header fields.")
]

Output = Annotated[
    Path,
    typer.Option(
        "--output",
        "-o",
        metavar="PATH",
        help="The file to write: .csv, .txt, .beats, .edf, .bdf, .hea, .hrm, .mat, .tsv.gz (BIDS) "
        "or .shrv.",
    ),
]
Kind = Annotated[
    str | None,
    typer.Option(
        "--kind",
        metavar="KIND",
        help="What a .csv holds: beats (the default), windows, markers, ecg or signals.",
    ),
]


@options.with_groups
def info(
    file: options.File,
    as_json: Json = False,
    personal: Personal = False,
    *,
    reading: options.FileOptions,
) -> None:
    """Show what a file holds, and what was guessed in reading it.

    Each guess is shown as the option that would override it.

    ```
    streamhrv info rest.acq
    streamhrv info export.csv --read unit=s --json
    ```
    """
    from streamhrv.cli.console import utf8_stdout
    from streamhrv.formats.event_json import to_json
    from streamhrv.present.summary import summarise, summary_text

    summary = summarise(reading.open(file), personal)
    utf8_stdout().write(f"{to_json(summary) if as_json else summary_text(summary)}\n")


@options.with_groups
def beats(
    file: options.File,
    *,
    reading: options.FileOptions,
    computing: options.SettingOptions,
) -> None:
    """Print one CSV row for each detected beat: time_s, rr_ms, label and more.

    rr_ms is the interval as measured, and is empty after a gap.

    ```
    streamhrv beats rest.acq > beats.csv
    streamhrv beats 100.hea --channel MLII --correction none
    ```
    """
    from streamhrv.analysis.batch import edits_elsewhere
    from streamhrv.analysis.beats import load_beats
    from streamhrv.cli.console import progress_bar, utf8_stdout, warn
    from streamhrv.formats.writers.lists import write_beats_csv

    recording = reading.open(file)
    for message in edits_elsewhere(recording):
        warn(f"{file}: {message}")
    settings, _ = computing.choices().resolve(recording)
    with progress_bar("Finding beats") as progress:
        found = load_beats(recording, settings, progress).beats
    if not len(found):
        warn(f"{file}: no beat was found. Check the channel and rate with `streamhrv info`.")
    write_beats_csv(utf8_stdout(), found)


@options.with_groups
def export(
    file: options.File,
    output: Output,
    kind: Kind = None,
    overwrite: options.Overwrite = False,
    *,
    reading: options.FileOptions,
    computing: options.SettingOptions,
) -> None:
    """Convert a recording for other programs; the extension chooses the format.

    Edits are applied, and personal header fields are left out. An RR list holds corrected
    intervals in ms; with `--correction none` it holds them as measured.

    ```
    streamhrv export tilt.shrv -o beats.csv
    streamhrv export tilt.shrv -o windows.csv --kind windows
    streamhrv export rest.acq -o for-kubios.txt --correction none
    streamhrv export holter.ecg -o holter.edf
    ```
    """
    from streamhrv.analysis import export as exporting
    from streamhrv.analysis.batch import edits_elsewhere, refuse_to_replace_input
    from streamhrv.cli.console import progress_bar, say, warn

    exporting.choose_export(output, kind)  # before a long file is read
    refuse_to_replace_input(output, [reading.markers, reading.pressure, computing.config])
    recording = reading.open(file)
    warnings = [f"{file}: {message}" for message in edits_elsewhere(recording)]
    settings, chosen = computing.choices().resolve(recording)
    with progress_bar("Exporting") as progress:
        written = exporting.export(
            recording,
            output,
            settings,
            chosen,
            kind=kind,
            overwrite=overwrite,
            progress=progress,
            warn=lambda message: warnings.append(f"{output}: {message}"),
        )
    for message in warnings:
        warn(message)
    say(f"Wrote {', '.join(map(str, written))}")


@options.with_groups
def review(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A recording in any known format.")
    ] = None,
    screenshot: Annotated[
        Path | None,
        typer.Option("--screenshot", metavar="PNG", help="Save a picture of the window, and exit."),
    ] = None,
    *,
    reading: options.FileOptions,
    computing: options.SettingOptions,
) -> None:
    """Check and edit a recording's beats, analyse it and print its report, in a window.

    Edits are saved as they are made: in the file if it is a .shrv, or else in a .shrv beside it.
    Examples:

    ```
    streamhrv review rest.acq
    streamhrv review rr.txt --markers events.csv --protocol tilt
    streamhrv review test.shrv --screenshot test.png
    ```
    """
    import os

    from streamhrv.errors import InputError
    from streamhrv.formats.writing import check_destination
    from streamhrv.gui.launch import has_display

    if screenshot is not None:
        check_destination(screenshot, overwrite=True)
    if not has_display():
        if screenshot is None:
            raise InputError(
                "review needs a display, and there is none. Run it on a desktop; or use "
                "`streamhrv analyze` and `streamhrv report`, which need no display."
            )
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from streamhrv.gui.review.window import run_review

    given = {"channel": reading.channel, "rate_hz": reading.rate, **reading.read_options()}
    read_options = {key: value for key, value in given.items() if value is not None}
    run_review(file, read_options or None, reading.markers, computing.choices(), screenshot)
