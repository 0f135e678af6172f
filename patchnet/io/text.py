"""From a file to its text: decompression, the size limit, and the encoding."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
import zlib
from pathlib import Path

from patchnet.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_EDGES = 50_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 250_000_000
_COMPRESSED = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip


def suffix(path: Path) -> str:
    """The ending that names the format, under any that names a compression."""
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix


def check_size(name: object, size: float = 0, rows: float = 0) -> None:
    if size > MAX_BYTES or rows > MAX_EDGES:
        raise InputError(
            f"{name} is too large: the limits are {MAX_EDGES:,} rows and {MAX_BYTES / 1e9:g} GB after decompression. "
            "Sum or thin its rows first."
        )


def check_cells(name: object, rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} is too large: it spans {rows:,} rows and {columns:,} columns, and the limit is {MAX_CELLS:,} "
            "cells. Keep only the rows and columns that you need."
        )


def read_bytes(path: Path) -> bytes:
    try:
        check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            start = file.read(6)
            if start.startswith(b"\x1f\x8b"):  # gzip states its size, modulo 4 GB, in its last bytes
                file.seek(-4, 2)
                stated = int.from_bytes(file.read(), "little")
                check_size(path, stated if stated < 1100 * path.stat().st_size else 0)
        if start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                members = [each for each in archive.infolist() if not each.filename.startswith("__MACOSX")]
                check_size(path, sum(each.file_size for each in members))
                if len(members) == 1:
                    return archive.read(members[0])
        opener = next((opener for magic, opener in _COMPRESSED.items() if start.startswith(magic)), open)
        with opener(path, "rb") as file:  # type: ignore[operator]
            chunks, size = [], 0
            while chunk := file.read(1 << 26):
                chunks.append(chunk)
                check_size(path, size := size + len(chunk))
        return b"".join(chunks)
    except FileNotFoundError:
        raise InputError(
            f"there is no file {path}. Check the path; in a scenario it is relative to that file."
        ) from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def decode(data: bytes, name: object, encoding: str | None, notes: list[str]) -> str:
    """The text, with line ends made plain. A mark in the file overrules `encoding`, and a guess is noted."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    head = data[:2000]
    if not marked and not encoding and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(f"{name}: unknown encoding {encoding!r}; try utf-8, cp1252 or latin-1") from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise InputError(
                f"{name} is not valid {marked or encoding} at byte {error.start}. Set `encoding`."
            ) from None
        _refuse_mixed(data, name, error.start)
        text = _legacy(data, name, notes)
    if "\0" in text:
        raise InputError(f"{name} is not text, nor a format that its ending names. Save it as CSV.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _refuse_mixed(data: bytes, name: object, first: int) -> None:
    """Legacy text is hardly ever valid UTF-8 by chance, so a file that mostly is has been damaged or pasted into."""
    sample = data[:5_000_000].decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", sample)) > sample.count("\ufffd"):
        line = data.count(b"\n", 0, first) + 1
        raise InputError(f"{name} is UTF-8, except for a byte on line {line}. Correct it, or set `encoding`.")


def _legacy(data: bytes, name: object, notes: list[str]) -> str:
    # Detectors do badly on short Western text, in which accented letters stand alone among plain ones.
    sample, codec = b"\n".join(re.findall(rb"[^\n]{0,200}[\x80-\xff][^\n]{0,200}", data[:5_000_000])[:2000]), "cp1252"
    runs = len(re.findall(rb"[\x80-\xff]{3}", sample))
    if runs > sample.count(b"\n") / 4 or re.search(rb"[\x81\x8d\x8f\x90\x9d]", data):
        from charset_normalizer import from_bytes

        codec = best.encoding if (best := from_bytes(sample).best()) else "latin-1"
    try:
        text = data.decode(codec)
    except UnicodeDecodeError:
        raise InputError(f"{name} is not UTF-8, and its encoding is unclear. Set `encoding`.") from None
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    notes.append(f"{name}: not UTF-8, so read as {codec}, giving {example and example[0]!r}. If wrong, set `encoding`")
    return text
