"""The package's copyright file, from what each bundled library says of itself."""

import re
from importlib.metadata import Distribution, distributions
from pathlib import Path

_LICENCE_FILE = re.compile(r"licen[cs]e|copying|copyright|notice|authors|e[pd]l-v", re.IGNORECASE)
_SOURCE_LABEL = re.compile("source|repository|code|github$|home", re.IGNORECASE)
_CODE = (".py", ".pyc", ".pyi", ".so")
_LONGEST_NAME_OF_A_LICENCE = 80

_HEAD = """\
Stillwell {version}

Stillwell's own source states no licence, and this package adds none.

The package bundles the libraries below, as their authors published them, less their test suites.
Each belongs to its authors and is under its own licence, whose text follows the list. Some hold
other libraries in turn (OpenBLAS and GCC's run-time in numpy and scipy, LLVM in llvmlite, FreeType
and fonts in matplotlib, image codecs in pillow), and their texts credit those.
"""


def bundled(packages: Path) -> list[Distribution]:
    found = [own for own in distributions(path=[str(packages)]) if own.name != "stillwell"]
    return sorted(found, key=lambda own: own.name.lower())


def _licence_name(library: Distribution) -> str:
    metadata = library.metadata
    stated = metadata["License-Expression"] or metadata["License"] or ""
    if 0 < len(stated) <= _LONGEST_NAME_OF_A_LICENCE and "\n" not in stated:
        return stated
    classes = [own for own in metadata.get_all("Classifier", []) if own.startswith("License ::")]
    return ", ".join(own.split(" :: ")[-1] for own in classes) or "see its text"


def _home(library: Distribution) -> str:
    for link in library.metadata.get_all("Project-URL", []):
        label, _, address = link.partition(", ")
        if _SOURCE_LABEL.match(label):
            return str(address)
    return library.metadata["Home-page"] or ""


def _licence_files(library: Distribution) -> list[Path]:
    files = [
        Path(str(file.locate())) for file in library.files or [] if _LICENCE_FILE.search(str(file))
    ]
    return [file for file in files if file.is_file() and file.suffix not in _CODE]


def copyright_text(version: str, packages: Path) -> str:
    listed = []
    files = []
    for library in bundled(packages):
        listed.append(f"{library.name} {library.version}: {_licence_name(library)}")
        listed.append(f"    {_home(library)}")
        files += _licence_files(library)
        if not _licence_files(library):
            author = library.metadata["Author"] or library.metadata["Author-email"]
            listed.append(f"    By {author}. Its wheel holds no text of the licence.")
    listed += ["uPlot, in the status page: MIT", "    https://github.com/leeoniya/uPlot"]
    files.append(packages / "stillwell/web/static/uplot/LICENSE")
    texts = [
        f"{'=' * 100}\n{file.relative_to(packages)}\n\n{file.read_text('utf-8', 'replace')}"
        for file in files
    ]
    return "\n".join([_HEAD.format(version=version), *filter(str.strip, listed), "", *texts])
