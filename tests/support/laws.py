"""Random sites for every law, drawn from a seed."""

import numpy as np

from stillwell.hydraulics.law import Law
from stillwell.plugins import load_plugin


def law(name, **settings):
    return load_plugin("laws", name, Law)(**settings)


def _section(draw, seed):
    size = draw(0.3, 2.5)
    return [
        {"shape": "circular", "diameter": size},
        {"shape": "egg", "height": size},
        {"shape": "rectangular", "width": size, "height": draw(0.5, 2), "closed": True},
        {"shape": "trapezoidal", "width": size, "side_slope": draw(0.1, 3)},
        {
            "shape": "surveyed",
            "points": [
                (0, 2),
                (0.1, 1),
                (size, 0.9),
                (size + 0.2, 0),
                (size + 1, 0.1),
                (size + 2, 2),
            ],
        },
        {"shape": "rectangular", "width": size},
    ][seed % 6]


def random_law(name, seed):
    generator = np.random.default_rng([seed, *name.encode()])

    def draw(low, high):
        return float(np.exp(generator.uniform(np.log(low), np.log(high))))

    def pick(*choices):
        return choices[seed % len(choices)]

    width = draw(0.15, 3)
    slope = pick(draw(3e-4, 4e-3), draw(4e-3, 0.03), 0, -draw(1e-4, 1e-3), 0.001)
    weir = {"width": width, "crest_height": draw(0.1, 1)}
    flume = {
        "throat_width": width,
        "throat_length": draw(0.3, 3),
        "approach_width": width * draw(1.4, 3),
    }
    flume["hump"] = pick(0, draw(0.02, 0.3))
    reach = {"slope": slope, "strickler": draw(45, 95)}
    step = pick(1, 1.1, 0.9)
    settings = {
        "broad-crested-weir": {
            **weir,
            "crest_length": draw(0.3, 3),
            "nose": pick("square", "round"),
        },
        "area-velocity": {
            "section": _section(draw, seed),
            "k": draw(0.8, 1.1),
            "sediment": pick(0, 0.05),
        },
        "cipolletti-weir": {"width": width},
        "crump-weir": weir,
        "cutthroat-flume": pick(
            {"length": "36 in", "throat_width": "8 in"},
            {"length": "18 in", "throat_width": "1 in"},
            {"length": 2.74, "throat_width": width, "coefficient": 2 * width, "exponent": 1.56},
        ),
        "exponential-flume": {"size": seed % 7 + 1, "wall_roughness": pick(None, 1e-5, None)},
        "flat-v-weir": {
            **weir,
            "width": 4 * width,
            "cross_slope": draw(10, 50),
            "tapping_distance": pick(None, width),
            "downstream_gauge": pick("crest-tapping", "crest-tapping", "tailwater"),
        },
        "h-flume": {"size": pick("H 1.0", "HS 0.4", "HL 4.0")},
        "khafagi-flume": {"throat_width": width / 3},
        "manning": {"section": _section(draw, seed), "slope": draw(3e-4, 0.03)},
        "orifice": pick({"diameter": width / 2}, {"width": width, "height": draw(0.1, 1)}),
        "overflow-pipe": {
            **reach,
            "diameter": draw(0.15, 0.8),
            "length": draw(2, 100),
            "flap_valve": seed % 3 == 2,
        },
        "palmer-bowlus-flume": pick(
            {"diameter": width},
            {"diameter": width, "throat_width": width / 3, "side_slope": 1, "hump": width / 10},
        ),
        "parshall-flume": {"throat_width": pick("6 in", "2 ft", "1 in", "20 ft")},
        "polynomial": {
            "pieces": [
                {"from": pick(0, 0.1), "to": 0.5, "coefficients": [0, width, 2 * width]},
                {"from": 0.5, "to": 2, "coefficients": [0, 0, 4 * width * step]},
            ]
        },
        "power": {"coefficient": draw(0.01, 100), "exponent": draw(0.4, 4)},
        "rectangular-flume": {**flume, "wall_roughness": pick(None, None, 0.002)},
        "rectangular-weir": {**weir, "channel_width": width * pick(1, draw(1.1, 8))},
        "side-weir": {"length": 5 * width, "crests": pick(1, 2)},
        "sluice-gate": {"width": width, "opening": width / pick(3, 10, 1)},
        "trapezoidal-weir": {
            **weir,
            "side_slope": width,
            "u_dimensions": pick(None, {"width": "1 %"}),
        },
        "trapezoidal-flume": {**flume, "side_slope": draw(0.2, 2)},
        "two-level": {
            **reach,
            "section": _section(draw, seed),
            "length": draw(30, 500),
            "roughness": pick("depth-varying", *["constant"] * 5),
        },
        "u-flume": flume,
        "v-notch": pick(
            {"angle": draw(15, 120)},
            {"angle": 90, "crest_height": draw(0.1, 0.6), "channel_width": draw(0.6, 2)},
            {"angle": draw(20, 100), "notch_depth": draw(0.05, 0.4), "overtopped_width": 1 + width},
        ),
    }
    settings["saint-venant"] = settings["two-level"]
    return law(name, **settings[name])
