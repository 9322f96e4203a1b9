"""`stillwell fit`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from stillwell.cli import level_options as options
from stillwell.cli.common import JsonOption, PlotOption
from stillwell.cli.output import Progress, figure, note, print_columns, print_json, write_output
from stillwell.errors import InputError


def _print_parameters(parameters: list[dict[str, Any]]) -> None:
    if "coefficients" in parameters[0]:
        for piece in parameters:
            terms = ", ".join(f"{value:.8g}" for value in piece["coefficients"])
            print(f"  from {piece['from']:g} to {piece['to']:g} m: coefficients = [{terms}]")
        return
    rows = [["", "prior", "sd", "fitted", "sd", "95 % from", "to", "R-hat", "ESS"]]
    for found in parameters:
        rows.append(
            [
                found["name"],
                figure(found.get("prior_mean")),
                figure(found.get("prior_sd"), 2),
                figure(found["mean"]),
                figure(found["sd"], 2),
                figure(found["low"]),
                figure(found["high"]),
                f"{found['r_hat']:.3f}",
                f"{found['ess']:.0f}",
            ]
        )
    print_columns(rows, "<>>>>>>>>")


def fit(
    rating_path: Annotated[
        Path, typer.Argument(metavar="RATING", help="The rating file, in TOML.")
    ],
    curve: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write the curve and its bands.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FIT.json", help='Save it for law = "fitted".')
    ] = None,
    column: options.RoleColumnOption = None,
    unit: options.RoleUnitOption = None,
    where: options.WhereOption = None,
    decimal: options.DecimalOption = None,
    encoding: options.EncodingOption = None,
    sheet: options.SheetOption = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a rating to gaugings, by the BaRatin method or with polynomials.

    The rating file names a table of gaugings, with the columns stage, discharge and uncertainty.
    """
    import numpy as np

    from stillwell.rating.fit import gaugings_to_fit
    from stillwell.rating.rating_file import read_rating_file

    reading = options.ReadingOptions(
        column, decimal=decimal, encoding=encoding, sheet=sheet, unit=unit, where=where
    )
    rating = read_rating_file(rating_path).read_with(reading.for_table())
    for output in filter(None, (curve, save)):
        if output.resolve() in (rating_path.resolve(), rating.gaugings.resolve()):
            raise InputError(f"{output}: this would overwrite an input; choose another name")
    gaugings = gaugings_to_fit(rating, note)
    if rating.method == "polynomial":
        from stillwell.rating.polynomial_fit import fit_polynomial

        result = fit_polynomial(rating, gaugings)
    else:
        try:
            from stillwell.rating.baratin import fit_baratin
        except ImportError:
            raise InputError("this fit needs numba; run it on a 64-bit computer") from None
        progress = Progress()
        result = fit_baratin(rating, gaugings, lambda done: progress("sampling", done))

    stages = rating.stages.values() if rating.stages else np.linspace(*result.span, 101)
    if curve:
        listed = result.curve(stages)
        lines = [",".join(f"{v:.7g}".replace("nan", "") for v in row) for row in np.array(listed).T]
        write_output(curve, "\n".join([",".join(listed._fields), *lines, ""]))
    if save:
        write_output(save, json.dumps(result.saved(stages[-1])) + "\n")
    if plot:
        from stillwell.plots.fit import plot_fit

        plot_fit(plot, rating_path.name, result, stages[0], stages[-1])
    used = int(gaugings.active.sum())
    if as_json:
        print_json(
            {
                "gaugings": used,
                "converged": result.converged,
                "warnings": result.warnings,
                "parameters": result.parameters,
            }
        )
    else:
        print(f"{rating_path}: fitted to {used} of {len(gaugings.line)} gaugings\n")
        _print_parameters(result.parameters)
    for warning in result.warnings:
        note(f"warning: {warning}")
