"""A record of finished tasks, from which interrupted work resumes."""

import json
from pathlib import Path
from typing import Any, TypeAlias

from patchnet._support.files import replacing
from patchnet.errors import InputError

Record: TypeAlias = dict[str, Any]


class Journal:
    """A file of JSON lines: a header that identifies the work, then one record for each finished task."""

    def __init__(self, path: Path, header: Record, other: str) -> None:
        """`other` says what the folder must hold instead, if the file has another header."""
        if not path.exists():
            with replacing(path) as scratch:
                scratch.write_text(json.dumps(header) + "\n")
        content = path.read_text(encoding="utf-8", errors="replace")
        lines = [_parsed(line) for line in content.splitlines()]
        if lines[:1] != [header]:
            raise InputError(
                f"{path.parent} holds {other}, so it cannot be resumed. Choose another folder, or delete that one."
            )
        self.records = [line for line in lines[1:] if line]
        self._file = path.open("a", encoding="utf-8")
        self._file.write("" if content.endswith("\n") else "\n")

    def add(self, record: Record) -> None:
        self._file.write(json.dumps(record) + "\n")
        self._file.flush()

    def close(self) -> None:
        self._file.close()


def _parsed(line: str) -> Record | None:
    try:
        return json.loads(line)
    except ValueError:  # the line that was being written when the work was cut off
        return None
