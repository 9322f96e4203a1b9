"""The manual's examples, and a terminal to type them into."""

import io
import json
import re
import shlex
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from stillwell.cli.app import app
from support.stations import CHECKOUT

PAGES = sorted(
    [*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/**/*.md"), *CHECKOUT.glob("deploy/**/*.md")]
)
_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
_NUMBER = re.compile(r"[-+−]?\d[\d.,]*(?:e-\d+)?")


@dataclass
class Command:
    """A line to type, and the sample of what it prints, in which … stands for lines left out."""

    line: str
    sample: str = ""

    @property
    def words(self):
        return shlex.split(self.line, comments=True)


def blocks(text, *languages):
    return [body for language, body in _BLOCK.findall(text) if language in languages]


def prose(text):
    return _BLOCK.sub("", text)


def commands(text):
    """Those of the `sh` blocks, and of the `console` blocks, which show their output too."""
    found = []
    for language, body in _BLOCK.findall(text):
        if language == "sh":
            found += [Command(line) for line in body.replace("\\\n", " ").splitlines()]
        elif language == "console":
            for part in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]:
                line, _, sample = part.partition("\n")
                found.append(Command(line, sample))
    return [command for command in found if command.words]


def _shapes(text):
    # A time on the minute is printed without its seconds.
    text = re.sub(r"(\d\d:\d\d):\d\d", r"\1", text)
    lines = (" ".join(_NUMBER.sub("0", line).split()) for line in text.splitlines())
    return [line for line in lines if line not in ("", "…")]


def shows(output, sample):
    """Whether the sample's lines are in the output, in order, whatever their numbers."""
    remaining = iter(_shapes(output))
    return all(line in remaining for line in _shapes(sample))


def enter(command):
    """Its exit status and output. `stillwell` runs in this process, which spares a second each."""
    words = [
        str(Path(word).expanduser()) if word.startswith("~") else word for word in command.words
    ]
    if words[0] != "stillwell":
        done = subprocess.run(words, capture_output=True, text=True, timeout=120, check=False)
        return done.returncode, done.stdout + done.stderr
    target = None
    if ">" in words:
        *words, _, target = words
    printed = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    notes = io.StringIO()
    status = 0
    with redirect_stdout(printed), redirect_stderr(notes):
        try:
            app(words[1:], prog_name="stillwell")
        except SystemExit as ended:
            status = ended.code
    output = printed.buffer.getvalue()
    if target:
        Path(target).write_bytes(output)
    return status, notes.getvalue() + output.decode()


def _inline(value):
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_inline(own)}' for key, own in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return value.isoformat() if hasattr(value, "isoformat") else json.dumps(value)


def as_toml(tables):
    return "".join(f"{name} = {_inline(table)}\n" for name, table in tables.items())
