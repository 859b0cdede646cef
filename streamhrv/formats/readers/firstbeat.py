"""The data.xml inside a Firstbeat .fbe archive. The layout is unconfirmed on a real file."""

from streamhrv.errors import InputError
from streamhrv.formats.intervals import rr_from_values
from streamhrv.formats.reading import FileData, Reading, check_size, parse_xml
from streamhrv.formats.text.cells import PLAIN_STYLE
from streamhrv.formats.text.names import start_from


def read_firstbeat(reading: Reading) -> FileData:
    check_size(reading.path, "bytes of XML")
    root = parse_xml(reading.path.read_bytes(), "a Firstbeat export")
    measurements = [
        found for found in root.iter("Measurement") if found.find("IBIData") is not None
    ]
    if not measurements:
        raise InputError("this export holds no RR intervals (IBIData). Export the measurement.")
    if len(measurements) > 1:
        reading.warn(f"read the first of {len(measurements)} measurements; export each by itself")
    first = measurements[0]
    start = (first.findtext(f"MeasurementInfo/Start{part}", "") for part in ("Date", "Time"))
    reading.start_time = start_from(reading, " ".join(start))
    cells = [
        cell for data in first.findall("IBIData") for cell in " ".join(data.itertext()).split()
    ]
    return rr_from_values(reading, PLAIN_STYLE.numbers(cells), are_beat_times=False, stated="ms")
