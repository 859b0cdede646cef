"""Events as JSON lines, written on their own thread so that a stalled reader stalls nothing."""

import logging
import os
import threading
from collections import deque
from pathlib import Path

from streamhrv.errors import InputError
from streamhrv.events import Event
from streamhrv.formats.event_json import to_json
from streamhrv.sinks.base import payload

STANDARD_OUTPUT = "-"
QUEUE_LIMIT_LINES = 200_000  # about 80 MB, or eight hours of one subject
PATIENCE_S = 5.0
_LINES_PER_WRITE = 64

_log = logging.getLogger(__name__)


class JsonLinesSink:
    def __init__(self, target: str, *, spectra: bool = False) -> None:
        self.gone = False  # the reader left, or the file cannot be written
        self.dropped = 0
        self._name = "standard output" if target == STANDARD_OUTPUT else target
        self._descriptor = os.dup(1) if target == STANDARD_OUTPUT else _create(Path(target))
        self._spectra = spectra
        self._lines: deque[str] = deque()
        self._queued = self._written = 0
        self._closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._run, name="jsonl", daemon=True)
        self._thread.start()

    def put(self, subject: str, event: Event) -> None:
        if self.gone or (data := payload(subject, event, spectra=self._spectra)) is None:
            return
        if len(self._lines) >= QUEUE_LIMIT_LINES:
            if not self.dropped:
                _log.warning("Nothing is reading %s, so JSON lines are being dropped.", self._name)
            self.dropped += 1
            return
        self._lines.append(to_json(data))
        self._queued += 1
        if not self._wake.is_set():
            self._wake.set()

    @property
    def busy(self) -> bool:
        return not self.gone and len(self._lines) > QUEUE_LIMIT_LINES // 2

    @property
    def unwritten(self) -> int:
        """Lines that a reader who is still there has yet to take."""
        return 0 if self.gone else self._queued - self._written

    def close(self) -> None:
        """Wait for as long as the reader keeps taking lines."""
        self._closing = True
        self._wake.set()
        written = -1
        while self._thread.is_alive() and written != self._written:
            written = self._written
            self._thread.join(PATIENCE_S)

    def _run(self) -> None:
        try:
            while self._lines or not self._closing:
                self._wake.wait()
                self._wake.clear()
                while self._lines:
                    self._write_some()
        except BrokenPipeError:
            self.gone = True
        except OSError as error:
            self.gone = True
            self.dropped += self._queued - self._written
            _log.warning("JSON lines stop here: %s: %s.", self._name, error.strerror)
        finally:
            self._lines.clear()
            os.close(self._descriptor)

    def _write_some(self) -> None:
        count = min(len(self._lines), _LINES_PER_WRITE)
        data = "".join(f"{self._lines.popleft()}\n" for _ in range(count)).encode()
        while data:
            data = data[os.write(self._descriptor, data) :]
        self._written += count


def _create(path: Path) -> int:
    """A new or empty file, a pipe or a device; never a file that holds something."""
    try:
        if path.is_file() and path.stat().st_size:
            raise InputError(f"{path}: the file exists, and is never overwritten. Use a new name.")
        return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give --jsonl another path.") from error
