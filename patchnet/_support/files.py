"""Writing files so that a failure leaves the earlier ones whole."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from patchnet.errors import InputError


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder. Its files move into `folder` only once the whole block has succeeded."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=folder, prefix=".patchnet-")
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Choose another folder.") from None
    with scratch:
        yield Path(scratch.name)
        written = sorted(Path(scratch.name).iterdir())
        for file in written:
            if (folder / file.name).is_dir():
                raise InputError(f"cannot write {folder / file.name}: it is a folder. Move it, or write elsewhere.")
        for file in written:
            file.replace(folder / file.name)


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has succeeded."""
    with staging(Path(path).parent) as scratch:
        yield scratch / Path(path).name
