"""Shell completion, written out from the commands. Asking Python at each Tab is slow on a Pi."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

import typer

from stillwell.cli.app import app
from stillwell.plugins import plugin_names

# Options of `init` that take a plugin's name.
_PLUGIN_OPTIONS = {"--sensor": "drivers", "--law": "laws", "--output": "outputs"}


@dataclass(frozen=True)
class Command:
    """What may follow some words, such as "stillwell logbook"."""

    words: str
    subcommands: list[str]
    options: list[str]
    choices: dict[str, list[str]]  # by option


def _choices(words: str, option: Any) -> list[str]:
    if words == "stillwell init" and option.opts[0] in _PLUGIN_OPTIONS:
        return plugin_names(_PLUGIN_OPTIONS[option.opts[0]])
    annotation = option.type_descriptor.annotation
    return list(map(str, get_args(annotation))) if get_origin(annotation) is Literal else []


def _commands(words: str, command: Any) -> Iterator[Command]:
    subcommands = getattr(command, "commands", {})
    options = [own for own in command.params if own.param_type_name == "option" and not own.hidden]
    named = {name: own for own in options for name in (*own.opts, *own.secondary_opts)}
    choices = {name: found for name, own in named.items() if (found := _choices(words, own))}
    yield Command(words, list(subcommands), [*named, "--help"], choices)
    for name, subcommand in subcommands.items():
        yield from _commands(f"{words} {name}", subcommand)


def _offers_function() -> str:
    """For bash and zsh alike. Where it offers nothing, file names are completed."""
    cases = []
    # The first pattern to match is taken, so "logbook note" must come before "logbook".
    for command in reversed(list(_commands("stillwell", typer.main.get_command(app)))):
        start = f'"{command.words} "'
        for option, choices in command.choices.items():
            cases.append(f'{start}*"{option} |"*) echo {" ".join(choices)} ;;')
        cases.append(f'{start}*"|-"*) echo {" ".join(command.options)} ;;')
        if command.subcommands:
            cases.append(f'{start}"|"*) echo {" ".join(command.subcommands)} ;;')
    body = "\n".join(f"        {case}" for case in cases)
    return f"""\
# Takes the words so far, and the one being typed.
_stillwell_offers() {{
    case "stillwell ${{1:+$1 }}|$2" in
{body}
    esac
}}
"""


def bash_completion() -> str:
    return f"""{_offers_function()}
_stillwell() {{
    local offers
    offers=$(_stillwell_offers "${{COMP_WORDS[*]:1:COMP_CWORD-1}}" "$2")
    mapfile -t COMPREPLY < <(compgen -W "$offers" -- "$2")
}}
complete -o default -F _stillwell stillwell
"""


def zsh_completion() -> str:
    return f"""#compdef stillwell
{_offers_function()}
local -a offers
offers=($(_stillwell_offers "${{words[2,CURRENT-1]}}" "$PREFIX"))
compadd -a offers || _files
"""


def fish_completion() -> str:
    lines = []
    for command in _commands("stillwell", typer.main.get_command(app)):
        tests = [f"__fish_seen_subcommand_from {word}" for word in command.words.split()[1:]]
        if command.subcommands:
            tests.append(f"not __fish_seen_subcommand_from {' '.join(command.subcommands)}")
        start = f"complete -c stillwell -n '{'; and '.join(tests)}'"
        if command.subcommands:
            lines.append(f"{start} -f -a '{' '.join(command.subcommands)}'")
        for option in command.options:
            line = f"{start} {'-l' if option.startswith('--') else '-s'} {option.lstrip('-')}"
            if option in command.choices:
                line += f" -x -a '{' '.join(command.choices[option])}'"
            lines.append(line)
    return "\n".join(lines) + "\n"
