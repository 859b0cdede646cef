"""A few sentences of method to paste into a paper, written from the settings that were used."""

import numpy as np

from streamhrv.analysis.whole import Analysis
from streamhrv.metrics.catalogue import CATALOGUE, GROUPS, STANDARD
from streamhrv.metrics.estimators import band_edges
from streamhrv.metrics.measure import PULSE_RATE
from streamhrv.metrics.stretch import leaves_out_irregular, leaves_out_pauses
from streamhrv.present.numbers import share_text
from streamhrv.present.tidy import changed_settings
from streamhrv.settings.tree import Settings

REFERENCES = {
    "task_force": "Task Force of the ESC and NASPE. Circulation 1996;93:1043–65",
    "tarvainen": "Tarvainen et al. IEEE Trans Biomed Eng 2002;49:172–5",
    "welch": "Welch. IEEE Trans Audio Electroacoust 1967;15:70–3",
    "brennan": "Brennan et al. IEEE Trans Biomed Eng 2001;48:1342–7",
    "peng": "Peng et al. Chaos 1995;5:82–7",
    "richman": "Richman and Moorman. Am J Physiol Heart Circ Physiol 2000;278:H2039–49",
    "lipponen": "Lipponen and Tarvainen. J Med Eng Technol 2019, doi:10.1080/03091902.2019.1640306",
    "cheung": "Cheung. Psychophysiology 1981;18:341–6",
    "pichot": "Pichot et al. Front Physiol 2016;7:557",
    "kubios": "Tarvainen et al. Comput Methods Programs Biomed 2014;113:210–20",
    "rhrv": "Rodríguez-Liñares et al. Comput Methods Programs Biomed 2011;103:39–50",
}
# In each text, `{name}` cites a reference and `{c.key}` gives a correction setting.
_CORRECTORS = {
    "auto": "streamhrv's automatic corrector",
    "quotient": "a quotient filter ({c.quotient_pct:g} %)",
    "moving_average": "a moving average of {c.order} intervals",
    "moving_median": "a moving median of {c.order} intervals",
    "cheung": "Cheung's method {cheung}",
    "vila": "the adaptive threshold of RHRV {rhrv}",
    "lipponen_tarvainen": "the method of Lipponen and Tarvainen {lipponen}",
}
_INTERPOLATIONS = {
    "cubic": "cubic spline",
    "linear": "linear interpolation",
    "linear_hr": "linear interpolation of heart rate",
}
_ALWAYS_LISTED = ("correction.method", "detrend.method", "spectrum.method")
_NOT_LISTED = (  # none of these changes a printed number
    "windows.",
    *(f"subject.{key}" for key in ("id", "height_cm", "weight_kg", "group", "comments", "share_")),
)


def method_text(analysis: Analysis) -> tuple[str, str]:
    """The paragraph, and the numbered references that it cites."""
    settings = analysis.settings
    dfa, entropy = settings.dfa, settings.entropy
    text = " ".join(
        filter(
            None,
            (
                f"{analysis.overall.variability.capitalize()} variability was analysed with "
                f"streamhrv {analysis.version}.",
                _beats(analysis),
                _correction(analysis),
                _irregular(analysis),
                _pauses(analysis),
                _detrending(settings),
                "Time-domain and band indices follow the Task Force {task_force}.",
                _spectrum(analysis),
                "Nonlinear indices were SD1 and SD2 of the Poincaré plot {brennan}, detrended "
                f"fluctuation analysis {{peng}} over {_range(dfa.short_beats)} (α1) and "
                f"{_range(dfa.long_beats)} beats (α2), and approximate and sample entropy "
                f"{{richman}} with m = {entropy.dimension} and r = {entropy.tolerance_sd:g} SD.",
                _averaging(analysis),
                "Heart rate is from the measured beats. No interval or successive difference "
                "spans a gap.",
            ),
        )
    )
    cited = sorted(
        (name for name in REFERENCES if f"{{{name}}}" in text),
        key=lambda name: text.index(f"{{{name}}}"),
    )
    marks = {name: f"[{number}]" for number, name in enumerate(cited, start=1)}
    references = " ".join(f"{marks[name]} {REFERENCES[name]}." for name in cited)
    return text.format(c=settings.correction, **marks), references


def settings_text(analysis: Analysis) -> str:
    """What it takes to get the same numbers again, as `--set` would take it."""
    tree = analysis.settings.to_dict()
    usual = {key: tree[key.partition(".")[0]]["method"] for key in _ALWAYS_LISTED}
    listed = {**usual, **changed_settings(tree)}
    pairs = (
        f"{key}={_setting(value)}"
        for key, value in listed.items()
        if not key.startswith(_NOT_LISTED)
    )
    text = f"Settings: {'; '.join(pairs)}. The rest are the defaults of release {analysis.version}."
    guesses = "; ".join(f"{key}={value}" for key, value in analysis.recording.guesses.items())
    return f"{text} Assumed in reading the file: {guesses}." if guesses else text


def _setting(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_setting, value))
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0")


def _beats(analysis: Analysis) -> str:
    if (ecg := analysis.recording.ecg) is None:
        optical = analysis.recording.rr is not None and analysis.recording.rr.optical
        if optical:
            return "Intervals came from an optical pulse sensor, not an ECG."
        from_pulse = analysis.overall.variability == PULSE_RATE
        return "Beats were timed from a pulse wave, not an ECG." if from_pulse else ""
    method = analysis.settings.detector.method
    detector = (
        "the SinusCor threshold detector" if method == "sinuscor" else "its adaptive detector"
    )
    found = f"R peaks were found in the {ecg.rate_hz:.5g} Hz ECG by {detector}."
    beats = analysis.series.beats
    if not (fused := np.count_nonzero(beats.from_pulse)):
        return found
    use = "and variability" if beats.nn_counts[beats.from_pulse].any() else "only"
    return f"{found} Beats taken from a pulse wave ({fused}) count for heart rate {use}."


def _correction(analysis: Analysis) -> str:
    method, edits = analysis.settings.correction.method, analysis.beats.n_beat_edits
    by_hand = f" Manual edits to beats: {edits}." if edits else ""
    if method == "none":
        return f"No automatic beat correction was applied.{by_hand}"
    strength = method.removeprefix("kubios_").replace("_", " ")
    corrector = _CORRECTORS.get(method, f"a {strength} threshold about the local median {{kubios}}")
    share = (
        ""
        if analysis.corrected_pct is None
        else f" ({share_text(analysis.corrected_pct)} % of intervals)"
    )
    steps = ", and left out of successive differences" if method == "auto" else ""
    return f"Artefacts and ectopic beats were corrected by {corrector}{share}{steps}.{by_hand}"


def _pauses(analysis: Analysis) -> str:
    if not (count := np.count_nonzero(analysis.series.pause)):
        return ""
    fate = "left out of" if leaves_out_pauses(analysis.settings) else "included in"
    return f"Pauses ({count}) were {fate} the variability indices."


def _averaging(analysis: Analysis) -> str:
    """Names what was averaged, which depends on the series' length as well as on the settings."""
    labels: dict[str, dict[str, None]] = {}
    for name, epoch in analysis.overall.averaged_over.items():
        metric = CATALOGUE[name]
        is_named = name in STANDARD and metric.group != "spectral"
        label = metric.label if is_named else f"{GROUPS[metric.group].lower()} indices"
        labels.setdefault(epoch, {})[label] = None
    listed = "; ".join(f"{', '.join(names)} ({epoch})" for epoch, names in labels.items())
    return listed and f"These are from means over epochs {{pichot}}: {listed}."


def _irregular(analysis: Analysis) -> str:
    irregular, settings = analysis.series.irregular, analysis.settings
    if not (leaves_out_irregular(settings) and irregular.any()):
        return ""
    return (
        f"Persistently irregular rhythm ({100 * irregular.mean():.1f} % of intervals) "
        "was left out of the variability indices."
    )


def _detrending(settings: Settings) -> str:
    detrend = settings.detrend
    if detrend.method == "none":
        return "The series was not detrended."
    how = f"a polynomial of degree {detrend.degree}"
    if detrend.method == "smoothness_priors":
        how = f"smoothness priors with λ = {detrend.lambda_:g} {{tarvainen}}"
    uses = (
        ("time-domain", detrend.time_domain),
        ("spectral", True),
        ("nonlinear", detrend.nonlinear),
    )
    kinds = [kind for kind, used in uses if used]
    scope = "" if len(kinds) == len(uses) else f", for {' and '.join(kinds)} indices only"
    return (
        f"The trend of each unbroken run was removed by {how}{scope}; heart rate, mean and "
        "extreme intervals, SDANN and ULF were not detrended."
    )


def _spectrum(analysis: Analysis) -> str:
    chosen, bands = analysis.settings.spectrum, analysis.settings.bands
    interpolation = _INTERPOLATIONS[chosen.interpolation]
    resampled = f"after resampling at {chosen.resample_hz:g} Hz by {interpolation}"
    vlf_hz, lf_hz, hf_hz, _ = band_edges(bands, analysis.overall.hf_band_hz)
    if chosen.method == "welch":
        laid = "spread over all of the data" if chosen.covers_all else "laid from the start"
        how = (
            f"Welch's method {{welch}} ({chosen.window.capitalize()} window, segments of up to "
            f"{chosen.segment_s:g} s {laid}, {'at least ' * chosen.covers_all}"
            f"{chosen.overlap_pct:g} % overlap) {resampled}"
        )
    elif chosen.method == "lomb_scargle":
        how = f"the Lomb–Scargle periodogram (segments of up to {chosen.segment_s:g} s)"
    else:
        fit = "Burg's method" if chosen.method == "burg" else "forward-backward least squares"
        factorised = ", factorised" if chosen.ar_factorize else ""
        how = f"an autoregressive model (order {chosen.ar_order}, {fit}{factorised}) {resampled}"
    follows = (
        " HF followed the breathing rate of each phase, segment and window, so theirs differ."
        if analysis.settings.breathing.hf_band == "follow"
        else ""
    )
    return (
        f"Power was estimated by {how}, in the bands {_range(vlf_hz)} (VLF), "
        f"{_range(lf_hz)} (LF) and {_range(hf_hz)} Hz (HF).{follows}"
    )


def _range(ends: tuple[float, float]) -> str:
    return f"{ends[0]:.4g}–{ends[1]:.4g}"
