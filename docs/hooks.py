"""What mkdocs needs so that the same pages read well in the repository and on the site."""

import inspect
import posixpath
import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def site_path(path):
    """Where a file of the repository is on the site."""
    return "index.md" if path == "README.md" else path.removeprefix("docs/")


def on_files(files, config):
    """Add the pages and the examples that live outside docs/."""
    examples = (each for each in (ROOT / "examples").rglob("*") if each.suffix in (".py", ".toml", ".csv"))
    for path in (ROOT / "README.md", ROOT / "datasets" / "README.md", *examples):
        files.append(File.generated(config, site_path(path.relative_to(ROOT).as_posix()), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, config, files):
    """Links are written for the repository. Point them to the same files on the site, where mkdocs checks them."""
    written_in = Path(page.file.abs_src_path).resolve().parent.relative_to(ROOT.resolve()).as_posix()

    def moved(link):
        target = site_path(posixpath.normpath(posixpath.join(written_in, link[0])))
        return posixpath.relpath(target, posixpath.dirname(page.file.src_uri) or ".")

    return re.sub(r"(?<=\]\()[\w./-]+(?=[#)])", moved, markdown)


class SharedArguments(griffe.Extension):
    """The families' docstrings are completed on import, which reading the source would miss."""

    def on_function_instance(self, *, func, **_):
        if func.docstring and "{shared}" in func.docstring.value:
            func.docstring.value = inspect.getdoc(griffe.dynamic_import(func.path))
