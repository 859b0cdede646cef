"""How each format is told from the start of a file, without importing its library."""

import re
import struct
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from streamhrv.errors import InputError
from streamhrv.formats.readers.wfdb import is_signal_file
from streamhrv.formats.readers.wfdb_annotations import is_annotation_file
from streamhrv.formats.readers.wfdb_header import is_header
from streamhrv.formats.reading import MAX_CHANNELS, beside, library_errors
from streamhrv.formats.text.cells import head_text

SQLITE = b"SQLite format 3\0"
HDF5 = b"\x89HDF\r\n\x1a\n"
ZIP = b"PK\x03\x04"
GZIP = b"\x1f\x8b\x08"

_ACQ_REVISIONS = range(30, 200)
_EXPORT = "Export the ECG or the RR intervals from the program that made it, as EDF or CSV."
_TOO_SHORT = "which holds only seconds of ECG. Export a recording of minutes, as EDF or CSV."
_FOREIGN = {
    rb"(?s).{128}DICM": f"this is a DICOM file, {_TOO_SHORT}",
    rb"(?s).{0,2000}<(\w+:)?AnnotatedECG": f"this is an HL7 aECG file, {_TOO_SHORT}",
    rb"(?s).{16}SCPECG": f"this is an SCP-ECG file, {_TOO_SHORT}",
    rb"ALIVE\0": f"this is an AliveCor Kardia file, {_TOO_SHORT}",
    rb"%PDF": f"this is a PDF document. {_EXPORT}",
    rb"\x89PNG|\xff\xd8\xff|GIF8": f"this is an image. {_EXPORT}",
    rb"\xd0\xcf\x11\xe0": "this is an old or encrypted Office file. Save it as .xlsx or CSV.",
    rb"\{\\rtf": "this is a rich text document. Save it as plain text.",
    rb"version https://git-lfs": "this is a Git LFS pointer, not the data. Run `git lfs pull`.",
    rb"(\xef\xbb\xbf)?\s*<[?!\w]": f"this is XML or a web page, such as TCX or GPX. {_EXPORT}",
}
_CLOSED = {
    ".adicht": "this is LabChart's own file. Export it from LabChart as text or as a Matlab file.",
    ".mwi": "this is MindWare's own file. Export its ECG as text, or its HRV workbook.",
    ".nsc": "this is a Finapres NOVA's own file. Export it from NOVAScope as CSV.",
}


@dataclass(frozen=True)
class FileStart:
    """A file's path and first bytes."""

    path: Path
    head: bytes
    encoding: str | None = None

    @cached_property
    def text(self) -> str | None:
        """None for a binary file."""
        return head_text(self.head, self.encoding)

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    def has_line(self, pattern: str) -> bool:
        return bool(re.search(rf'^[ \t"]{{0,40}}{pattern}', self.text or "", re.I | re.MULTILINE))


def foreign_kind(start: FileStart) -> str | None:
    """What to tell a user whose file is of a well-known kind that holds no recording."""
    closed = _CLOSED.get(start.suffix) if start.text is None else None
    return next((text for mark, text in _FOREIGN.items() if re.match(mark, start.head)), closed)


def edf(start: FileStart) -> bool:
    if start.head.startswith(b"\xffBIOSEMI"):
        return True
    has_version = start.head[:8].rstrip(b" \0") == b"0"
    return has_version and not re.search(rb"[\r\n]", start.head[:256]) and len(start.head) > 8


def ishne(start: FileStart) -> bool:
    return start.head.startswith(b"ISHNE1.0")


def abf(start: FileStart) -> bool:
    return start.head[:4] in (b"ABF ", b"ABF2")


def xdf(start: FileStart) -> bool:
    return start.head.startswith(b"XDF:")


def fit(start: FileStart) -> bool:
    return start.head[8:12] == b".FIT" and start.head[0] in (12, 14)


def matlab(start: FileStart) -> bool:
    head = start.head
    has_banner = head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")
    return has_banner or head.startswith(HDF5) or _is_matlab_4(head)


def _is_matlab_4(head: bytes) -> bool:
    for order, machine in (("<", 0), (">", 1000)):
        if len(head) > 20:
            kind, rows, columns, imaginary, length = struct.unpack_from(f"{order}5i", head)
            sane = 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1)
            if (
                sane
                and 1 < length < 65
                and re.fullmatch(rb"[A-Za-z]\w*\0+", head[20 : 20 + length])
            ):
                return True
    return False


def xlsx(start: FileStart) -> bool:
    if not start.head.startswith(ZIP):
        return False
    with suppress(InputError), library_errors("a zip"), zipfile.ZipFile(start.path) as file:
        return "xl/workbook.xml" in file.namelist()
    return start.suffix in (".xlsx", ".xlsm")


def archive(start: FileStart) -> bool:
    return start.head.startswith((ZIP, GZIP))


def wfdb(start: FileStart) -> bool:
    if start.text is not None and (start.suffix == ".hea" or is_header(start.text)):
        return True
    return is_signal_file(start.path)


def acq(start: FileStart) -> bool:
    """There is no signature: only a revision number, and then the length of the header."""
    if start.text is not None or len(start.head) < 12 or foreign_kind(start):
        return False
    for order in "<>":
        revision, length, channels = struct.unpack_from(f"{order}iih", start.head, 2)
        if revision in _ACQ_REVISIONS and 100 < length < 1 << 20 and 0 < channels <= MAX_CHANNELS:
            return True
    return start.suffix == ".acq"


def wav(start: FileStart) -> bool:
    return start.head[:4] in (b"RIFF", b"RIFX", b"RF64") and start.head[8:12] == b"WAVE"


def brainvision(start: FileStart) -> bool:
    if start.suffix in (".eeg", ".vmrk"):
        return beside(start.path, f"{start.path.stem}.vhdr") is not None
    return start.has_line(r"brain ?vision.* header file") or (
        start.suffix == ".vhdr" and start.has_line("numberofchannels ?=")
    )


def bids(start: FileStart) -> bool:
    if not re.search(r"(_physio\.(json|tsv)|\.tsv\.gz)$", start.path.name, re.IGNORECASE):
        return False
    from streamhrv.formats.readers.bids import side_cars

    return any(
        b'"Columns"' in path.read_bytes().replace(b"\0", b"") for path in side_cars(start.path)
    )


def labchart(start: FileStart) -> bool:
    return start.has_line(r"interval=\W*\d") and start.has_line("(channeltitle|exceldatetime)=")


def nova(start: FileStart) -> bool:
    return start.has_line("novascope")


def suunto_xml(start: FileStart) -> bool:
    text = start.text or ""
    is_sml = re.search(r"<sml\b|<DeviceLog\b", text[:2000])
    is_moveslink = "<header>" in text[:200] and re.search(
        "<(LogItemCount|PeriodicInterval|IBI)>", text
    )
    return bool(is_sml or is_moveslink)


def hrm(start: FileStart) -> bool:
    return start.has_line(r"\[(params|hrdata)\]")


def sdf(start: FileStart) -> bool:
    return start.has_line(r"\[custom1\]") or (
        start.suffix in (".sdf", ".ste") and start.has_line(r"\[header\]")
    )


def kubios(start: FileStart) -> bool:
    return start.has_line("(hrv analysis results|rr interval data and spectrum)")


def firstbeat(start: FileStart) -> bool:
    return bool(re.match(r"\s*<", start.text or "")) and "<MeasurementInfo" in (start.text or "")


def json(start: FileStart) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*"', start.text or ""))


def text(start: FileStart) -> bool:
    return start.text is not None and foreign_kind(start) is None


def das(start: FileStart) -> bool:
    """A settings table of three rows a channel and one more, which repeats the channel count."""
    if len(start.head) < 16:
        return False
    rows, columns, rate_hz, channels = struct.unpack_from(">IIff", start.head)
    sane = 1 <= channels <= MAX_CHANNELS and channels % 1 == 0 and 1 <= rate_hz <= 1e6
    return sane and channels < rows <= 8 * MAX_CHANNELS and 2 <= columns <= MAX_CHANNELS


def wfdb_annotations(start: FileStart) -> bool:
    return is_annotation_file(start.path, start.head)
