"""Text files as people save them, decoded in one place."""

import codecs
import logging
import re
import tomllib
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamhrv.errors import SettingsError

WESTERN_CODE_PAGE = "cp1252"
STRAYS_AS_WESTERN = "streamhrv-western"  # an `errors=` handler, for text that is mostly UTF-8

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Latin scripts have an accent here and there. Whole words of high bytes are another script.
_WORD_IN_ANOTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4,}")
# Letters such as ł, ą and ż, whose bytes in the Western page are signs that no word holds.
_CENTRAL_EUROPEAN = re.compile(rb"[A-Za-z][\x9d\x9f\xb3\xb9\xbe\xbf][a-z\xe0-\xfe]")
# What a few Chinese characters turn into if their GBK bytes happen to pass for UTF-8: phonetic
# signs, lone accents, disused letters, stray bytes, or one Armenian letter by itself.
_GBK_READ_AS_UTF_8 = re.compile(
    r"[\u01b1-\u02ba\u02bd-\u036f\u0460-\u048f\u0591-\u05cf\u0700-\u077f\udc80-\udcff]"
    r"|(?<!\w)[\u0561-\u057f](?!\w)"
)
# Korean is written without them today, so they show Chinese that was read as Korean.
_CHINESE_CHARACTER = re.compile(r"[\u4e00-\u9fff\uf900-\ufaff]")
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949"]
_MAX_TOML_BYTES = 1 << 20
# What word processors, locales and copying from a page do to TOML. Each is tried only on a
# line that is not valid as it stands.
_TOML_REPAIRS = (
    (r"[\xa0\u2009\u202f]", " "),
    (r"[\ufeff\u200b\x1a\x00]", ""),
    (r"^```\w*$", ""),
    (r"[“”„]", '"'),
    (r"[‘’]", "'"),
    (r"(?<![\w\"'])[−–](?=\d)", "-"),
    (r"^([^=#]+=\s*[-+]?\d+),(\d\d?|\d{4,})(?=\s*(#|$))", r"\1.\2"),
    (r"^([^=#]+=\s*[-+]?0),(\d{3})(?=\s*(#|$))", r"\1.\2"),
    (r"(?<=[=\[,\s])([-+]?)\.(?=\d)", r"\g<1>0."),
    (r"=\s*(True|TRUE)\b", "= true"),
    (r"=\s*(False|FALSE)\b", "= false"),
)


def _decode_strays(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    strays = error.object[error.start : error.end]
    text = strays.decode(WESTERN_CODE_PAGE, "replace") if error.encoding == "utf-8" else "\ufffd"
    return text, error.end


codecs.register_error(STRAYS_AS_WESTERN, _decode_strays)


def guess_encoding(head: bytes) -> str:
    """The encoding of a file that starts with `head`."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) < max(even, odd) / 2:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        text = head.decode(errors="replace")
        strays = text.count("\ufffd")
        if len(re.findall(r"[^\x00-\x7f]", text)) - strays < 2 * strays:
            return _code_page(head)
    if not head.isascii() and _may_be_chinese(head):
        text = unicodedata.normalize("NFC", head.decode(errors="surrogateescape"))
        return "gbk" if _GBK_READ_AS_UTF_8.search(text) else "utf-8"
    return "utf-8"


def _may_be_chinese(data: bytes) -> bool:
    """By the characters in common use, which are few enough to rule most other text out."""
    return "\ufffd" not in data.decode("gb2312", "replace")


def _code_page(head: bytes) -> str:
    if _CONTROL_BYTES.search(head):
        return WESTERN_CODE_PAGE
    if not _WORD_IN_ANOTHER_SCRIPT.search(head):
        return "cp1250" if _CENTRAL_EUROPEAN.search(head) else WESTERN_CODE_PAGE
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]+", head)[:500])
    best = from_bytes(words, cp_isolation=_OTHER_CODE_PAGES, preemptive_behaviour=False).best()
    if best is None:
        return WESTERN_CODE_PAGE
    is_misread = best.encoding == "cp949" and _CHINESE_CHARACTER.search(str(best))
    return "gbk" if is_misread and _may_be_chinese(words) else best.encoding


def decode_text(data: bytes) -> str:
    """The text, with every kind of line end turned into a newline."""
    encoding = guess_encoding(data)
    return re.sub(r"\r+\n|\r", "\n", data.decode(encoding, STRAYS_AS_WESTERN))


def read_toml(path: Path) -> dict[str, Any]:
    """A settings file, device profile or protocol."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_TOML_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}. Check the path.") from error
    if len(data) > _MAX_TOML_BYTES:
        raise SettingsError(f"{path}: over 1 MB, so not a settings file. Check the path.")
    text = decode_text(data)
    _warn_of_guessed_letters(path, text, guess_encoding(data))
    try:
        return _tidied(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        with suppress(ValueError, RecursionError):
            return _tidied(tomllib.loads("\n".join(map(_repaired, text.split("\n")))))
        raise SettingsError(f"{path}: not valid TOML: {error}. Correct that line.") from error


def check_format(path: Path, kind: str, stated: object, known: int) -> None:
    """Refuse a TOML file whose `format_version`, if it states one, is of a later release."""
    if stated not in (None, known):
        raise SettingsError(
            f"{path}: {kind} format {stated!r} is not known to this release, which reads "
            f"format {known}. Upgrade streamhrv."
        )


def _warn_of_guessed_letters(path: Path, text: str, encoding: str) -> None:
    """A code page cannot be told for sure from a few letters, and these may become labels."""
    uncommented = re.sub(r"(?m)^\s*#.*", "", text)
    word = re.search(r"\w*[^\x00-\x7f\xa0“”„‘’–]\w*", uncommented)
    if word and not encoding.startswith("utf"):
        logging.getLogger("streamhrv").warning(
            "%s is not Unicode, and was read as %s. If %r looks wrong, save the file as UTF-8.",
            *(path, encoding, word[0]),
        )


def _tidied(value: Any, is_top: bool = True) -> Any:
    """Keys in lower case. An inner table keeps its name, which is often of the user's choosing."""
    if isinstance(value, list):
        return [_tidied(item, False) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        keeps_case = (isinstance(item, dict) and not is_top) or key.lower() in value
        table[key if keeps_case else key.lower()] = _tidied(item, False)
    if isinstance(version := table.get("format_version"), str) and version.isdecimal():
        table["format_version"] = int(version)
    return table


def _repaired(line: str) -> str:
    for pattern, replacement in _TOML_REPAIRS:
        with suppress(ValueError):
            tomllib.loads(line)
            break
        line = re.sub(pattern, replacement, line)
    return line


_JOINERS = "\u200c\u200d"  # part of the spelling in Persian and the Indic scripts


def blank_unprintable(text: str) -> str:
    """The text with a space for each character that a terminal might act on."""
    return "".join(char if char.isprintable() or char in _JOINERS else " " for char in text)
