"""Indices of the intervals as symbols: Porta's words and entropies, and Lempel-Ziv complexity."""

import math
from functools import partial

import numpy as np

from streamhrv.errors import Withheld
from streamhrv.metrics.definition import Epoch, Metric
from streamhrv.metrics.detrending import varying_values
from streamhrv.metrics.stretch import (
    RESOLUTION_MS,
    IntArray,
    Stretch,
    runs,
    shannon_entropy,
    shared,
    unbroken_starts,
)

WORD_LENGTH = 3
LONGEST_WORD = 12
MIN_WORDS = 30
FAMILIES = {
    "0V": "no variation",
    "1V": "one variation",
    "2LV": "two like variations",
    "2UV": "two unlike variations",
}


@shared
def _levels(stretch: Stretch) -> IntArray:
    """Each interval as one of a few equal levels across the range."""
    values, count = varying_values(stretch), stretch.settings.nonlinear.levels
    shares = (values - values.min() + RESOLUTION_MS) / np.ptp(values)
    return np.minimum((shares * count).astype(np.int64), count - 1)


def _word_starts(stretch: Stretch, length: int) -> IntArray:
    starts = unbroken_starts(stretch.series.joined, length)
    if len(starts) < MIN_WORDS:
        raise Withheld(f"too short: needs {MIN_WORDS} unbroken words of {length} intervals")
    return starts


def _word_counts(stretch: Stretch, length: int) -> IntArray:
    """How often each word that occurs does so."""
    digits = stretch.settings.nonlinear.levels ** np.arange(length)
    starts = _word_starts(stretch, length)
    return np.unique(np.convolve(_levels(stretch), digits, "valid")[starts], return_counts=True)[1]


@shared
def _short_words(stretch: Stretch) -> IntArray:
    return _word_counts(stretch, WORD_LENGTH)


@shared
def _families(stretch: Stretch) -> dict[str, int]:
    steps, starts = np.sign(np.diff(_levels(stretch))), _word_starts(stretch, WORD_LENGTH)
    first, second = steps[starts], steps[starts + 1]
    moves, turn = np.abs(first) + np.abs(second), first * second
    members = (moves == 0, moves == 1, turn > 0, turn < 0)
    return {name: int(np.count_nonzero(kind)) for name, kind in zip(FAMILIES, members, strict=True)}


def _family_count(stretch: Stretch, family: str) -> int:
    return _families(stretch)[family]


def _family_share(stretch: Stretch, family: str) -> float:
    return 100 * _families(stretch)[family] / sum(_families(stretch).values())


def _missing(stretch: Stretch) -> int:
    return stretch.settings.nonlinear.levels**WORD_LENGTH - len(_short_words(stretch))


@shared
def _conditional(stretch: Stretch) -> tuple[float, float, float]:
    """CE, CCE and normalised CCE, at the word length where CCE is least."""
    single = shorter = shannon_entropy(_word_counts(stretch, 1))
    _word_starts(stretch, WORD_LENGTH)
    best = (single, single)
    for length in range(2, LONGEST_WORD + 1):
        try:
            counts = _word_counts(stretch, length)
        except Withheld:
            break
        entropy = shannon_entropy(counts)
        conditional = max(entropy - shorter, 0)
        # A word seen once looks perfectly predictable, so it is charged as if it were random.
        penalty = single * np.count_nonzero(counts == 1) / counts.sum()
        best, shorter = min(best, (conditional + penalty, conditional)), entropy
    corrected, conditional = best
    return conditional, corrected, corrected / single


def _lempel_ziv(stretch: Stretch) -> float:
    """Phrases of the 1976 parsing of "longer than the last or not". None is copied across a gap."""
    values = varying_values(stretch)
    texts = [(np.diff(values[rows]) > RESOLUTION_MS).tobytes() for rows in runs(stretch)]
    if (symbols := sum(map(len, texts))) < MIN_WORDS:
        raise Withheld(f"too short: needs {MIN_WORDS} successive differences")
    history = b"|".join(texts)
    phrases = start = 0
    for text in texts:
        end = start + len(text)
        while start < end:
            stop, source = start + 1, 0
            while (
                stop < end and (source := history.find(history[start:stop], source, stop - 1)) >= 0
            ):
                stop += 1
            phrases, start = phrases + 1, stop
        start = end + 1
    return phrases * math.log2(symbols) / symbols


_porta = partial(
    Metric,
    group="symbolic",
    citation="Porta 2001",
    min_intervals=100,
    epoch=Epoch.SYMBOLIC,
    costly=True,
)
_entropy = partial(_porta, group="entropy", citation="Porta 1998", decimals=3)


def _family_metrics(family: str, meaning: str) -> tuple[Metric, Metric]:
    name = f"symbolic_{family.lower()}"
    count, share = partial(_family_count, family=family), partial(_family_share, family=family)
    return (
        _porta(name, family, "", f"Three-beat words with {meaning}.", count, decimals=0),
        _porta(f"{name}_pct", f"{family} share", "%", f"{family} as a share of all words.", share),
    )


METRICS = (
    *(metric for family in FAMILIES.items() for metric in _family_metrics(*family)),
    _porta(
        "missing_patterns",
        "Missing patterns",
        "",
        "Possible words that never occur.",
        _missing,
        decimals=0,
    ),
    _porta(
        "missing_patterns_pct",
        "Missing share",
        "%",
        "The same, as a share of the possible words.",
        lambda s: 100 * _missing(s) / s.settings.nonlinear.levels**WORD_LENGTH,
    ),
    _entropy(
        "shannon_entropy",
        "Shannon entropy",
        "",
        "Entropy of the three-beat words, in nats.",
        lambda s: shannon_entropy(_short_words(s)),
        citation="Porta 2001",
    ),
    _entropy(
        "conditional_entropy",
        "Conditional entropy",
        "",
        "SE(L) - SE(L - 1), at the word length L where the corrected value is least.",
        lambda s: _conditional(s)[0],
    ),
    _entropy(
        "corrected_conditional_entropy",
        "CCE",
        "",
        "Least value of CE(L) + SE(1) × the share of words seen only once.",
        lambda s: _conditional(s)[1],
    ),
    _entropy(
        "normalized_conditional_entropy",
        "NCCE",
        "",
        "CCE over SE(1).",
        lambda s: _conditional(s)[2],
    ),
    _entropy("regularity_rho", "Regularity ρ", "", "1 - NCCE.", lambda s: 1 - _conditional(s)[2]),
    _entropy(
        "lempel_ziv",
        "Lempel-Ziv",
        "",
        "Complexity of the sequence of rises and falls, near 1 for coin tosses.",
        _lempel_ziv,
        citation="Ferrario 2004",
        epoch=Epoch.ENTROPY,
    ),
)
