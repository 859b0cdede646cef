"""What each result tab holds: its table, and the figures behind it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, get_args

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streamhrv.analysis import around
from streamhrv.analysis.around import EventResponse
from streamhrv.analysis.curves import Curves
from streamhrv.analysis.whole import Analysis, Extras, Span
from streamhrv.clock_text import clock_text
from streamhrv.gui.review.result_content import (
    Content,
    Drawing,
    Offered,
    Option,
    Request,
    Tab,
    by_index,
    by_time,
    named,
    tidy_of,
    withheld_note,
)
from streamhrv.metrics.catalogue import CATALOGUE, STANDARD, resolve_names
from streamhrv.present.numbers import heading
from streamhrv.present.observations import observation_table
from streamhrv.present.readouts import protocol_tables
from streamhrv.present.tables import Cell, LazyRows, Table, number_cell
from streamhrv.protocols.catalogue import READOUTS
from streamhrv.protocols.model import Protocol
from streamhrv.report.figures import baroreflex, distributions, maps, nonlinear, thresholds
from streamhrv.report.figures.courses import (
    draw_alpha1,
    draw_course,
    draw_event_response,
    draw_heart_rate,
    draw_tachogram,
    draw_values,
    has_alpha1,
)
from streamhrv.report.figures.spectra import draw_spectrum
from streamhrv.report.figures.timeline import name_spans, shade, time_axis
from streamhrv.report.figures.valsalva import draw_valsalva, manoeuvres
from streamhrv.report.style import Palette, dress, key, title
from streamhrv.settings.beats import CorrectionMethod

Plot = Callable[..., None]  # takes the axes and the curves, and a palette by name

_NONLINEAR_PLOTS = {
    "Poincaré and DFA": (nonlinear.draw_poincare, nonlinear.draw_dfa),
    "Poincaré": (nonlinear.draw_poincare,),
    "DFA": (nonlinear.draw_dfa,),
    "Multiscale entropy": (nonlinear.draw_multiscale_entropy,),
}
_BAROREFLEX_PLOTS = {
    "Sequences, gain": (baroreflex.draw_sequences, baroreflex.draw_gain),
    "Gain, coherence": (baroreflex.draw_gain, baroreflex.draw_coherence),
    "Sequences": (baroreflex.draw_sequences,),
}
_SPECTRUM_TITLES = {"welch": "Welch", "ar": "AR", "lomb": "Lomb–Scargle"}

_INDEX_SET = Option("indices", "Indices", (("standard", "standard"), ("all", "all")))

_NONE: Offered = (("none", None),)
_INDICES = tuple((heading(name), name) for name, m in CATALOGUE.items() if not m.whole_recording)
_TRACES = tuple((heading(name), name) for name in around.NAMES)
_WINDOW_NAMES = tuple(name for name in STANDARD if CATALOGUE[name].short_window)
# An analysis needs one index, even where only its other parts are shown.
_OVERALL = ("mean_hr_bpm",)
_PLOTTED = (
    Option("first", "Plot", _INDICES, "mean_hr_bpm"),
    Option("second", "and", (*_NONE, *_INDICES), "rmssd_ms"),
)
_MANOEUVRES_DRAWN = 3
_SURFACE_SHAPE, _SURFACE_PLACE = (7, 4, 2.2), (0, -0.04, 1, 1.22)
_MAP_VIEWS = ("Colour map", "3D surface", "Band powers", "LF/HF", "Normalised units")


# The tabs that give one set of indices for the chosen part, with the plots behind them.


def _usual_first(groups: str) -> tuple[str, ...]:
    """The names with the standard indices first, so that those need no scrolling."""
    return tuple(sorted(resolve_names(groups), key=lambda name: name not in STANDARD))


def _side_by_side(analysis: Analysis, *plots: Plot) -> Drawing:
    curves = Curves(analysis.series, analysis.settings)

    def draw(figure: Figure, palette: Palette) -> None:
        for plot, axes in zip(plots, figure.subplots(1, len(plots), squeeze=False)[0], strict=True):
            plot(axes, curves, palette=palette)

    return draw


def _indices(request: Request, groups: str, *plots: Plot) -> Content:
    analysis = request.analyze(_usual_first(groups))
    tidy = tidy_of({request.name: analysis}, ("recording",))
    table = by_index([("Value", analysis.overall)], tidy)
    return Content(table, _side_by_side(analysis, *plots), withheld_note(analysis.overall))


def _time(request: Request) -> Content:
    plots = distributions.draw_rr_histogram, distributions.draw_hr_histogram
    return _indices(request, "time, geometric, breathing", *plots)


def _nonlinear(request: Request) -> Content:
    return _indices(request, "nonlinear", *_NONLINEAR_PLOTS[request.options["plots"]])


def _turbulence(request: Request) -> Content:
    return _indices(request, "turbulence, capacity", nonlinear.draw_turbulence, nonlinear.draw_prsa)


def _baroreflex(request: Request) -> Content:
    return _indices(request, "baroreflex, pressure", *_BAROREFLEX_PLOTS[request.options["plots"]])


def _frequency(request: Request) -> Content:
    """Welch and AR side by side, with Lomb–Scargle too where the settings choose it."""
    settings, names = request.snapshot.settings, _usual_first("spectral")
    method_of = Curves(request.snapshot.series, settings).spectral_method
    kinds = (
        ("welch", "ar", "lomb") if settings.spectrum.method == "lomb_scargle" else ("welch", "ar")
    )
    analyses = {
        _SPECTRUM_TITLES[kind]: request.analyze(names, spectrum={"method": method_of(kind)})
        for kind in kinds
    }
    tidy = tidy_of({f"{request.name}, {k}": found for k, found in analyses.items()}, ("recording",))
    table = by_index([(kind, found.overall) for kind, found in analyses.items()], tidy)
    plots = (partial(draw_spectrum, method=kind) for kind in kinds)
    welch = analyses["Welch"]
    return Content(table, _side_by_side(welch, *plots), withheld_note(welch.overall))


def _correction(request: Request) -> Content:
    """The same indices under another corrector and under the one in use."""
    methods = request.options["other"], request.snapshot.settings.correction.method
    analyses = {
        method: request.analyze(STANDARD, correction={"method": method}) for method in methods
    }

    def draw(figure: Figure, palette: Palette) -> None:
        column = figure.subplots(len(analyses), 1, sharex=True, squeeze=False)[:, 0]
        for axes, (method, analysis) in zip(column, analyses.items(), strict=True):
            draw_tachogram(axes, analysis, palette)
            axes.set_xlim(analysis.span.start_s, analysis.span.end_s)
            title(axes, f"{'In use' if method == methods[1] else 'Compared'}: {method}", palette)
            axes.label_outer()

    tidy = tidy_of({f"{request.name}, {m}": found for m, found in analyses.items()}, ("recording",))
    columns = [(method, found.overall) for method, found in analyses.items()]
    return Content(by_index(columns, tidy, with_counts=True), draw)


TIME = Tab("Time", _time, ("correction", "detrend"))
FREQUENCY = Tab("Frequency", _frequency, ("bands", "spectrum"))
NONLINEAR = Tab(
    "Nonlinear",
    _nonlinear,
    ("dfa", "entropy", "nonlinear"),
    (Option("plots", "Plots", named(_NONLINEAR_PLOTS)),),
)
TURBULENCE = Tab("Turbulence", _turbulence, ("nonlinear",))
BAROREFLEX = Tab(
    "Baroreflex", _baroreflex, ("bands",), (Option("plots", "Plots", named(_BAROREFLEX_PLOTS)),)
)
CORRECTION = Tab(
    "Correction",
    _correction,
    ("detector", "quality", "correction"),
    (Option("other", "Compare with", named(get_args(CorrectionMethod)), "none"),),
    over_time=True,
)


# The tabs that set parts of the recording side by side: segments, day and night, a protocol.


def _compare(request: Request) -> Content:
    names = resolve_names(request.options["indices"])
    analysis = replace(request, with_marked=True).analyze(names, Extras())
    merged = len(analysis.segments) > 1 and analysis.beats.merge_segments
    columns = [
        *([("Merged", analysis.overall)] if merged else []),
        *((f"Segment {r.label}" if r.label.isdigit() else r.label, r) for r in analysis.segments),
        *((r.label or f"Area {n}", r) for n, r in enumerate(analysis.areas, start=1)),
        *([("Before markers", analysis.before_markers)] if analysis.before_markers else []),
        *((f"#{n} {r.label}".strip(), r) for n, r in enumerate(analysis.phases, start=1)),
    ]
    if not columns:
        return Content(
            note="Segments, labelled areas and the phases between markers stand side by side here. "
            "Shift-drag across the tachogram, then press S or A."
        )
    scopes = ("segment", "area", "before_markers", "phase", *(("recording",) if merged else ()))
    return Content(by_index(columns, tidy_of({"merged": analysis}, scopes), with_counts=True))


def _day_night(request: Request) -> Content:
    names = resolve_names(request.options["indices"])
    analysis = request.analyze(names, Extras(phases=False, day_night=True))
    nights = analysis.nights
    if nights is None or not nights.known:
        return Content(
            note="The time of day is not known. Use Mark › Set night time, "
            "or select the night on the tachogram and press Night."
        )

    def draw(figure: Figure, palette: Palette) -> None:
        axes = figure.add_subplot()
        draw_heart_rate(axes, analysis, analysis.span, palette)
        if nights.spans:
            shade(axes, nights.spans, palette.tint(palette.purple, 0.25), "Night")
            key(axes, palette)

    columns = [(result.label.capitalize(), result) for result in analysis.day_night]
    table = by_index(columns, tidy_of({request.name: analysis}, ("period",)), with_counts=True)
    return Content(table, draw, " ".join(analysis.notes))


def is_valsalva(protocol: Protocol | None) -> bool:
    """Whether the manoeuvre is what a test is for, so that review opens on it."""
    return protocol is not None and protocol.readouts[:1] == ("valsalva",)


def _protocol(request: Request) -> Content:
    if request.snapshot.protocol is None:
        note = "Choose the protocol that this test followed. Its phases are found from the markers."
        found = request.analyze(None, Extras()) if request.snapshot.reviewed.markers else None
        if found is None or not (entries := found.to_dict()["observations"]):
            return Content(note=note, choices={"table": ()})
        table = observation_table(entries)
        table = replace(table, tidy=tidy_of({request.name: found}, ("observation",)))
        return Content(table, note=note, choices={"table": named([table.title])})
    analysis = request.analyze(None, Extras())
    assert analysis.readouts is not None
    data = analysis.to_dict()
    tables = {table.title: table for table in protocol_tables(data)}
    observed = observation_table(data["observations"])
    if observed.rows:
        tables[observed.title] = observed
    phases, valsalva = next(iter(tables.values())), READOUTS["valsalva"].title
    if is_valsalva(request.snapshot.protocol):
        tables = {valsalva: tables[valsalva]} | tables
    shown = tables.get(request.options["table"], next(iter(tables.values())))
    if shown is phases:  # the figure names a narrow phase by its number
        rows = tuple((Cell(f"#{n} {row[0].text}"), *row[1:]) for n, row in enumerate(shown.rows, 1))
        phases = shown = replace(shown, rows=rows)
    scope = "phase" if shown is phases else "observation" if shown is observed else "readout"
    tidy = tidy_of({request.name: analysis}, (scope,))

    def draw(figure: Figure, palette: Palette) -> None:
        if shown.title == READOUTS["thresholds"].title:
            by_hr, by_load = figure.subplots(1, 2)
            thresholds.draw_alpha1_by_hr(by_hr, analysis, palette)
            thresholds.draw_alpha1_by_load(by_load, analysis, palette)
            return
        if shown.title == valsalva and (found := manoeuvres(analysis)[:_MANOEUVRES_DRAWN]):
            row = figure.subplots(1, len(found), squeeze=False)[0]
            for axes, readout in zip(row, found, strict=True):
                draw_valsalva(axes, analysis, readout, palette)
            return
        plots = (draw_heart_rate, draw_alpha1) if has_alpha1(analysis) else (draw_heart_rate,)
        column = figure.subplots(len(plots), 1, sharex=True, squeeze=False)[:, 0]
        for plot, axes in zip(plots, column, strict=True):
            plot(axes, analysis, analysis.span, palette)
            axes.label_outer()

    note = " ".join([f"{request.snapshot.protocol.title}.", *analysis.notes])
    return Content(replace(shown, tidy=tidy), draw, note, {"table": named(tables)})


COMPARE = Tab("Compare", _compare, ("limits",), (_INDEX_SET,), whole=True)
DAY_NIGHT = Tab("Day/night", _day_night, ("day_night",), (_INDEX_SET,), whole=True)
PROTOCOL = Tab(
    "Protocol",
    _protocol,
    ("subject", "readouts"),
    (Option("table", "Table"),),
    whole=True,
    table_share=0.8,
)


# The tabs that follow indices through time: windows, epochs, the map, and around events.


def _plotted(request: Request) -> list[str]:
    chosen = (request.options["first"], request.options["second"])
    return list(dict.fromkeys(name for name in chosen if name))


def _phases_within(request: Request, span: Span) -> list[Span]:
    phases = request.snapshot.phases
    return [phase for phase in phases if phase.end_s > span.start_s and phase.start_s < span.end_s]


def _shade_phases(
    axes: Axes, phases: Sequence[Span], palette: Palette, *, with_names: bool = False
) -> None:
    if axes.has_data():
        shade(axes, phases[1::2], palette.tint(palette.border, 0.3))
        name_spans(axes, phases if with_names else (), palette)


def _windows(extra: str, scope: str, request: Request) -> Content:
    """The table has the plotted indices first, then the usual ones."""
    plotted = _plotted(request)
    names = tuple(dict.fromkeys((*_WINDOW_NAMES, *plotted)))
    analysis = request.analyze(names, Extras(phases=False, **{extra: True}))  # type: ignore[arg-type]
    if not (results := getattr(analysis, extra)):
        return Content(note=f"{analysis.notes[-1]} Shorten it under Settings.")
    phases = _phases_within(request, analysis.span)

    def draw(figure: Figure, palette: Palette) -> None:
        column = figure.subplots(len(plotted), 1, sharex=True, squeeze=False)[:, 0]
        for axes, name, colour in zip(
            column, plotted, (palette.blue, palette.orange), strict=False
        ):
            draw_course(axes, results, name, palette, span=analysis.span, colour=colour)
            _shade_phases(axes, phases, palette, with_names=axes is column[0])
            axes.label_outer()

    tidy = tidy_of({request.name: analysis}, (scope,))
    return Content(by_time(results, list(dict.fromkeys((*plotted, *names))), tidy), draw)


def _time_frequency(request: Request) -> Content:
    analysis = request.analyze(_OVERALL, Extras(phases=False, time_frequency=True))
    if (found := analysis.time_frequency) is None:
        return Content(note=analysis.notes[-1])

    def cells(row: int) -> list[Cell]:
        powers = (number_cell(name, float(values[row])) for name, values in found.powers.items())
        return [Cell(clock_text(found.times_s[row]), number=True), *powers]

    table = Table(
        "",
        ("Time", *map(heading, found.powers)),
        LazyRows(len(found.times_s), cells),
        tidy_of({request.name: analysis}, ("time_frequency",)),
        found.times_s.tolist(),
    )
    phases = _phases_within(request, analysis.span)
    return Content(table, partial(_draw_time_frequency, analysis, phases, request.options["view"]))


def _draw_time_frequency(
    analysis: Analysis, phases: Sequence[Span], view: str, figure: Figure, palette: Palette
) -> None:
    found, settings, span = analysis.time_frequency, analysis.settings, analysis.span
    assert found is not None
    axes: Any = figure.add_subplot(projection="3d" if view == "3D surface" else None)
    if view == "Colour map":
        maps.draw_map(axes, found, settings, palette, span=span)
        for phase in phases[1:] if axes.has_data() else ():
            axes.axvline(phase.start_s, color="white", linewidth=0.8, linestyle="--")
    elif view == "3D surface":
        maps.draw_surface(axes, found, settings, palette)
        axes.set_box_aspect(_SURFACE_SHAPE)
        axes.locator_params(nbins=4)
        figure.set_layout_engine("none")  # it would shrink the surface to a square
        axes.set_position(_SURFACE_PLACE)
    elif view == "Band powers":
        maps.draw_band_powers(axes, found, palette, span=span)
        _shade_phases(axes, phases, palette)
    else:
        dress(axes, palette, y_label=view)
        time_axis(axes, span, palette)
        ratios = {"lf_hf": palette.green}
        shares = {"lf_nu": palette.bands["lf"], "hf_nu": palette.bands["hf"]}
        for name, colour in (ratios if view == "LF/HF" else shares).items():
            draw_values(axes, found.times_s, found.powers[name], colour, palette, heading(name))
        _shade_phases(axes, phases, palette, with_names=True)
        key(axes, palette)


def _events(request: Request) -> Content:
    """One marker label, or two on the same axes."""
    labels = [marker.label.strip() for marker in request.snapshot.reviewed.markers]
    offered = [
        (f"{text or '(no label)'} ({labels.count(text)})", text) for text in dict.fromkeys(labels)
    ]
    choices = {"label": offered, "other": (*_NONE, *offered)}
    if not labels:
        note = "Add markers with the M key. Those that share a label are aligned and averaged here."
        return Content(note=note, choices=choices)
    first = request.options["label"] if request.options["label"] in labels else labels[0]
    chosen = tuple(
        dict.fromkeys(text for text in (first, request.options["other"]) if text in labels)
    )
    analysis = request.analyze(_OVERALL, Extras(phases=False, around=chosen))
    names, all_traces = _plotted(request), request.options["traces"]

    def draw(figure: Figure, palette: Palette) -> None:
        row = figure.subplots(1, len(names), squeeze=False)[0]
        for axes, name in zip(row, names, strict=True):
            for response, colour in zip(
                analysis.events, (palette.blue, palette.orange), strict=False
            ):
                draw_event_response(axes, response, name, all_traces, palette, colour=colour)

    tidy = tidy_of({request.name: analysis}, ("event",))
    header, rows = _event_rows(analysis.events, [*dict.fromkeys((*names, *around.NAMES))])
    return Content(Table("", header, rows, tidy), draw, choices=choices)


def _event_rows(
    responses: Sequence[EventResponse], names: Sequence[str]
) -> tuple[list[str], LazyRows]:
    columns = [
        (f"{found.label}: " * (len(responses) > 1), name, statistic, values(name), found)
        for name in names
        for found in responses
        for statistic, values in ((heading(name), found.mean), ("SD", found.sd))
    ]
    offsets_s = responses[0].offsets_s

    def cells(row: int) -> list[Cell]:
        return [
            Cell(f"{offsets_s[row]:.0f}", number=True),
            *(
                number_cell(name, float(values[row]), found.withheld.get(name, ""))
                for _, name, _, values, found in columns
            ),
        ]

    header = ["Offset (s)", *(prefix + statistic for prefix, _, statistic, _, _ in columns)]
    return header, LazyRows(len(offsets_s), cells)


TIME_VARYING = Tab(
    "Time-varying",
    partial(_windows, "time_varying", "window"),
    ("time_varying",),
    _PLOTTED,
    over_time=True,
)
EPOCHS = Tab("Epochs", partial(_windows, "epochs", "epoch"), ("epochs",), _PLOTTED, over_time=True)
TIME_FREQUENCY = Tab(
    "Time-frequency",
    _time_frequency,
    ("bands", "time_frequency"),
    (Option("view", "Show", named(_MAP_VIEWS)),),
    over_time=True,
)
EVENTS = Tab(
    "Events",
    _events,
    ("events",),
    (
        Option("label", "Marker"),
        Option("other", "and", _NONE),
        Option("first", "Plot", _TRACES, "hr_bpm"),
        Option("second", "and", (*_NONE, *_TRACES), "hf_ms2"),
        Option("traces", "as", (("mean ± SD", False), ("every trace", True)), False),
    ),
    whole=True,
)
