"""Seeded sewers below a pumping station, routed by SWMM's dynamic wave."""

import math
from dataclasses import dataclass

import numpy as np
from swmm.toolkit import solver
from swmm.toolkit.shared_enum import LinkResult, NodeResult, ObjectType

from stillwell.computer.plan import build_computer
from stillwell.kernel.loader import ready_kernel
from stillwell.record import LEVEL, Flag
from stillwell.station.reader import read_station_file
from stillwell.tables.prepare import prepare_tables
from support.routed import routed_once
from support.stations import offline_station

WARM_UP = 1200
DURATION = 3600
_STEPS_A_SECOND = 2
_CONDUIT_LENGTH = 10
# As it comes, SWMM damps inertia, caps a falling flow at the uniform one, and stops iterating with
# part of the inertia left out. These options make it solve the whole equations.
_WHOLE_EQUATIONS = (
    "INERTIAL_DAMPING NONE", "NORMAL_FLOW_LIMITED FROUDE", "HEAD_TOLERANCE 1e-9", "MAX_TRIALS 12",
)  # fmt: skip
_AS_IT_COMES = ("INERTIAL_DAMPING PARTIAL", "NORMAL_FLOW_LIMITED BOTH")


@dataclass(frozen=True)
class Site:
    """Two sensors `length` apart, with more of the same sewer above and below them."""

    shape: str
    size: float  # m: its height
    slope: float
    length: int
    lead_in: int
    run_out: int
    strickler: float
    base_flow: float
    pump_flow: float
    running: float  # s
    resting: float  # s
    ramp: float  # s
    outfall_depth: float  # m; 0 for normal depth
    has_swmm_defaults: bool = False

    @property
    def section(self):
        size = self.size
        return {
            "circular": f'{{ shape = "circular", diameter = {size} }}',
            "egg": f'{{ shape = "egg", height = {size} }}',
            "rectangular": f'{{ shape = "rectangular", width = {size}, height = {size} }}',
            "trapezoidal": f'{{ shape = "trapezoidal", width = {size / 2}, side_slope = 1 }}',
        }[self.shape]

    def inflow(self, seconds):
        phase = seconds % (self.running + self.resting) - self.resting
        started = np.clip(phase / self.ramp, 0, 1)
        stopping = np.clip((self.running - phase) / self.ramp, 0, 1)
        return self.base_flow + self.pump_flow * np.minimum(started, stopping)


# The area and the hydraulic radius when full, for a height of 1 m.
_FULL = {
    "circular": (0.785, 0.25),
    "egg": (0.5105, 0.193),
    "rectangular": (1.0, 0.333),
    "trapezoidal": (1.5, 0.45),
}


def draw_site(seed):
    random = np.random.default_rng([seed, 21])
    shape = str(random.choice(["circular", "circular", "egg", "rectangular", "trapezoidal"]))
    size = round(random.uniform(0.4, 1.4), 2)
    slope = round(math.exp(random.uniform(math.log(0.0004), math.log(0.003))), 5)
    strickler = round(random.uniform(60, 80))
    area, radius = _FULL[shape]
    capacity = strickler * area * size**2 * (radius * size) ** (2 / 3) * math.sqrt(slope)
    length = 10 * int(random.integers(6, 41))
    run_out = 10 * int(random.integers(3, 11))
    backwater = random.uniform(0.3, 0.65) * size if random.random() < 0.6 else 0.0
    return Site(
        shape=shape,
        size=size,
        slope=slope,
        length=length,
        lead_in=10 * int(random.integers(2, 16)),
        run_out=run_out,
        strickler=strickler,
        base_flow=capacity * random.uniform(0.02, 0.15),
        pump_flow=capacity * random.uniform(0.15, 0.45),
        running=random.uniform(90, 400),
        resting=random.uniform(150, 700),
        ramp=random.uniform(3, 30),
        outfall_depth=backwater,
    )


def _egg_curve():
    """Widths by depth, in heights. SWMM's own egg is a coarse table, 3 % out at low depths."""
    for row, depth in enumerate(1.5 * (1 - np.cos(np.linspace(0, math.pi, 101)))):
        if depth < 0.2:
            half_width = math.sqrt(depth * (1 - depth))
        elif depth < 2:
            half_width = math.sqrt(9 - (2 - depth) ** 2) - 2
        else:
            half_width = math.sqrt(1 - (depth - 2) ** 2)
        yield f"EGG {'' if row else 'SHAPE'} {depth / 3} {2 * half_width / 3}"


def _input_text(site):
    count = (site.lead_in + site.length + site.run_out) // _CONDUIT_LENGTH
    size = site.size
    section = {
        "circular": f"CIRCULAR {size} 0 0 0",
        "egg": f"CUSTOM {size} EGG 0 0",
        "rectangular": f"RECT_OPEN {size} {size} 0 0",
        "trapezoidal": f"TRAPEZOIDAL {size} {size / 2} 1 1",
    }[site.shape]
    outfall = f"FIXED {site.outfall_depth}" if site.outfall_depth else "NORMAL"
    fall = site.slope * _CONDUIT_LENGTH
    lines = [
        "[OPTIONS]", "FLOW_UNITS CMS", "FLOW_ROUTING DYNWAVE", "START_DATE 01/01/2026",
        "END_DATE 01/02/2026", f"ROUTING_STEP {1 / _STEPS_A_SECOND}", "VARIABLE_STEP 0",
        "REPORT_STEP 12:00:00", "MIN_SURFAREA 0.001", "THREADS 1",
        *(_AS_IT_COMES if site.has_swmm_defaults else _WHOLE_EQUATIONS),
        "[JUNCTIONS]", *(f"J{n} {(count - n) * fall} 10 0 0 0" for n in range(count)),
        "[OUTFALLS]", f"J{count} 0 {outfall} NO",
        "[CONDUITS]",
        *(f"C{n} J{n} J{n + 1} {_CONDUIT_LENGTH} {1 / site.strickler} 0 0" for n in range(count)),
        "[XSECTIONS]", *(f"C{n} {section} 1" for n in range(count)),
        "[CURVES]", *_egg_curve(),
    ]  # fmt: skip
    return "\n".join(lines) + "\n"


def _route(site, folder):
    (folder / "site.inp").write_text(_input_text(site))
    solver.swmm_open(*(str(folder / f"site.{end}") for end in ("inp", "rpt", "out")))
    solver.swmm_start(False)
    upper = site.lead_in // _CONDUIT_LENGTH
    lower = upper + site.length // _CONDUIT_LENGTH
    inlet, *sensors = (
        solver.project_get_index(ObjectType.NODE, f"J{n}") for n in (0, upper, lower)
    )
    links = [solver.project_get_index(ObjectType.LINK, f"C{n}") for n in (upper - 1, upper)]
    seconds = np.arange((WARM_UP + DURATION) * _STEPS_A_SECOND) / _STEPS_A_SECOND
    rows = []
    for step, inflow in enumerate(site.inflow(seconds).tolist()):
        solver.node_set_total_inflow(inlet, inflow)
        solver.swmm_step()
        if step % _STEPS_A_SECOND == 0:
            depths = [solver.node_get_result(node, NodeResult.DEPTH.value) for node in sensors]
            flows = [solver.link_get_result(link, LinkResult.FLOW.value) for link in links]
            rows.append((depths[0], depths[1] - site.slope * site.length, sum(flows) / 2))
    solver.swmm_end()
    solver.swmm_close()
    return np.array(rows[WARM_UP:]).T


def routed(site):
    """The head, the tail and the flow at the upper sensor, each second."""
    return routed_once(site, _route)


def station_of(folder, site, law="saint-venant", sensor="", more=""):
    """Its point is "spill", and its sensors "well" and "river"."""
    keys = (
        f'law = "{law}"\nsection = {site.section}\nslope = {site.slope}\nlength = {site.length}\n'
        f'strickler = {site.strickler}\nroughness = "constant"\nspills = false\n{more}'
    )
    return offline_station(folder, keys, sensor=sensor, downstream=True)


def flows_of(station, seconds, head, tail, is_steady=False):
    """The flow records of two rows of levels; or those of the table alone, which is two-level's."""
    station = read_station_file(station)
    computer = build_computer(station, ready_kernel(), prepare_tables)
    if is_steady:
        computer.reaches = ()
    levels = levels_of(seconds, head, tail)
    computer.make_levels(levels)
    return computer.make_flows(levels, 2 * np.arange(1, len(seconds) + 1))


def levels_of(seconds, head, tail):
    levels = np.zeros(2 * len(seconds), LEVEL)
    levels["clock"] = np.repeat(seconds, 2)
    levels["time"] = levels["clock"]
    levels["step"] = np.median(np.diff(seconds))
    levels["channel"] = np.tile([0, 1], len(seconds))
    levels["raw"] = np.column_stack([head, tail]).ravel()
    return levels


def errors_of(flow, truth):
    """The rms error and that of the volume, as shares of the mean flow. No flow counts as none."""
    error = np.nan_to_num(flow) - truth
    return np.sqrt(np.mean(error**2)) / truth.mean(), error.mean() / truth.mean()


def monte_carlo(station, levels, draws, seed):
    """Whether each interval holds the truth, and its half-width as a share of the mean flow.

    Each draw has its own errors, as declared: of each sensor's zero, of the roughness and of the
    model, and noise. The flows that lean on the start are left out.
    """
    head, tail, truth = levels
    seconds = 5.0 * np.arange(len(truth))
    computer = build_computer(read_station_file(station), ready_kernel(), prepare_tables)
    conveyance = computer.reaches[0]._section["conveyance"]
    surveyed = conveyance.copy()
    random = np.random.default_rng(seed)
    holds = []
    half_widths = []
    for draw in range(draws):
        conveyance[:] = surveyed / random.normal(1, 0.05)
        errors = random.normal(0, 0.005, (2, 1)) + random.normal(0, 0.002, (2, len(truth)))
        records = levels_of(1e5 * draw + seconds, head + errors[0], tail + errors[1])
        computer.make_levels(records)
        flows = computer.make_flows(records, 2 * np.arange(1, len(seconds) + 1))
        own_truth = truth * random.normal(1, 0.025)
        kept = flows["flags"] & Flag.FALLBACK == 0
        holds += ((flows["low"] <= own_truth) & (own_truth <= flows["high"]))[kept].tolist()
        half_widths += ((flows["high"] - flows["low"])[kept] / 2 / truth.mean()).tolist()
    return np.array(holds), np.array(half_widths)
