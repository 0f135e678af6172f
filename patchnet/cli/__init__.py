"""The command line: argument parsing and printing. Commands import what they need, so that help is instant."""

import io
import os
import sys
import warnings
from contextlib import redirect_stdout
from typing import TextIO, cast

from patchnet.errors import InputError, Notice, SolverError, visible


class _Guarded:
    """An output on which no control character from a user's file can drive the terminal."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return self._stream.write(visible(text))

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


def main() -> None:
    from patchnet.cli.commands import app

    os.environ["MPLBACKEND"] = "agg"
    if isinstance(sys.stdout, io.TextIOWrapper):  # an id that the terminal cannot show must not stop the output
        sys.stdout.reconfigure(errors="backslashreplace")
    said, show = set(), warnings.showwarning

    def notice(message: Warning | str, category: type[Warning], *details: object) -> None:
        if not issubclass(category, Notice):
            show(message, category, *details)  # type: ignore[arg-type]
        elif str(message) not in said:
            said.add(str(message))
            print(f"note: {message}", file=sys.stderr)

    with warnings.catch_warnings(), redirect_stdout(cast(TextIO, _Guarded(sys.stdout))):
        warnings.simplefilter("always", Notice)
        warnings.showwarning = notice  # type: ignore[assignment]
        try:
            app(prog_name="patchnet")
        except MemoryError:
            print("error: out of memory. Ask for fewer outputs (`every`, `keep`), or merge groups.", file=sys.stderr)
            sys.exit(2)
        except (InputError, SolverError, OSError) as error:
            print(f"error: {visible(str(error))}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
