"""`stillwell interlab`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from stillwell.cli import level_options as options
from stillwell.cli.common import JsonOption, quantity
from stillwell.cli.output import figure, print_columns, print_json
from stillwell.errors import InputError, suggest


def _print(level: dict[str, Any]) -> None:
    title = f"Level {level['level']}" if level["level"] else "Results"
    print(f"{title}: {level['labs']} laboratories, mean {figure(level['mean'], 5)}\n")
    spreads = {"repeatability": "s_r", "between laboratories": "s_L", "reproducibility": "s_R"}
    mean = abs(level["mean"]) or float("nan")
    rows = [
        [f"{name}, {key}", figure(level[key]), f"{figure(100 * level[key] / mean, 3)} %"]
        for name, key in spreads.items()
    ]
    print_columns(rows, "<>>")
    if level["lone_results"]:
        print(f"  Left out, with a lone result: {', '.join(level['lone_results'])}")
    rows = [["test", "laboratory", "value", "5 % limit", "1 % limit", "verdict"]]
    for test in level["tests"]:
        if test["verdict"] != "correct" or not test["test"].startswith("Mandel"):
            values = (f"{value:.3f}" for value in (test["value"], *test["limits"]))
            rows.append([test["test"], test["lab"], *values, test["verdict"]])
    print()
    print_columns(rows, "<<>>><")
    rows = [["transects each", "instruments", "95 % uncertainty"]]
    for plan in level["uncertainty"]:
        percent = f"{figure(100 * plan['expanded'], 3)} %"
        rows.append([str(plan["transects"]), str(plan["instruments"]), percent])
    print()
    print_columns(rows, ">>>")
    print()


def interlab(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The table of results.")],
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="LAB[:LEVEL]", help="Leave this laboratory out; may be repeated."),
    ] = None,
    transects: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Give the uncertainty for so many by each instrument; default: 1, 2, 4 and 6.",
        ),
    ] = None,
    instruments: Annotated[
        int, typer.Option(min=1, help="Give it for the mean of so many instruments.")
    ] = 1,
    u_bias: Annotated[
        str,
        typer.Option(
            metavar="RATIO",
            help='The standard uncertainty that all instruments share, such as "1.25 %".',
        ),
    ] = "0",
    column: options.RoleColumnOption = None,
    unit: options.RoleUnitOption = None,
    where: options.WhereOption = None,
    decimal: options.DecimalOption = None,
    encoding: options.EncodingOption = None,
    sheet: options.SheetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Repeatability and reproducibility by ISO 5725-2, and the uncertainty of ADCP transects.

    The table has the columns lab and value, and level if several flows were compared.
    """
    from stillwell.rating.interlab import expanded_uncertainty, precision
    from stillwell.rating.interlab_files import read_results

    if not 0 <= (bias := quantity("--u-bias", u_bias, "ratio")) < 1:
        raise InputError(f'--u-bias: {u_bias} is out of range; write a percentage as "1.25 %"')
    reading = options.ReadingOptions(
        column, decimal=decimal, encoding=encoding, sheet=sheet, unit=unit, where=where
    )
    by_level = read_results(file, reading.for_table())
    cells = [(lab, level) for level, results in by_level.items() for lab in results]
    known = list(dict.fromkeys(name for lab, level in cells for name in (lab, f"{lab}:{level}")))
    excluded = set(exclude or ())
    for name in sorted(excluded.difference(known)):
        raise InputError(f'--exclude: {file} has no "{name}"; {suggest(name, known)}')
    levels = []
    for name, results in by_level.items():
        kept = {lab: v for lab, v in results.items() if not excluded & {lab, f"{lab}:{name}"}}
        try:
            level = {"level": name, **precision(kept)}
        except ValueError as error:
            place = f"{file}: level {name}" if name else file
            raise InputError(f"{place}: {error}") from None
        level["uncertainty"] = [
            {
                "transects": count,
                "instruments": instruments,
                "expanded": expanded_uncertainty(level, count, instruments, bias),
            }
            for count in ([transects] if transects else (1, 2, 4, 6))
        ]
        levels.append(level)
    if as_json:
        print_json({"levels": levels})
    else:
        for level in levels:
            _print(level)
