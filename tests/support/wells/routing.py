"""Routes a site's day through SWMM's dynamic wave, second by second, and works its pumps."""

import math
from dataclasses import dataclass

import numpy as np
from swmm.toolkit import solver
from swmm.toolkit.shared_enum import LinkResult, NodeResult, ObjectType

from support.routed import routed_once
from support.wells.sites import DAY, inflow_of

WARM_UP = 1800
WEIR_COEFFICIENT = 1.7
_LIFT = 6.0
_REACHES = 4
_REACH_LENGTH = 80


@dataclass
class Routed:
    """One value for each second of the day, and one for its end."""

    level: np.ndarray
    running: np.ndarray  # a bit for each pump
    pumped: np.ndarray
    spilled: np.ndarray
    inflow: np.ndarray


def _sewer(site):
    peak = 2 * site.mean_inflow + site.fed_flow + max(site.storm_peak, site.flows[0])
    diameter = max(0.25, (peak * 0.013 / (0.3117 * math.sqrt(site.sewer_slope))) ** 0.375)
    for reach in range(_REACHES):
        invert = site.sewer_invert + (_REACHES - reach) * _REACH_LENGTH * site.sewer_slope
        end, drop = (f"J{reach + 1}", 0) if reach < _REACHES - 1 else ("WELL", site.sewer_invert)
        yield "JUNCTIONS", f"J{reach} {invert} 10 0 0 0"
        yield "CONDUITS", f"C{reach} J{reach} {end} {_REACH_LENGTH} 0.013 0 {drop} 0 0"
        yield "XSECTIONS", f"C{reach} CIRCULAR {diameter} 0 0 0 1"


def _pumps(site):
    """A main is a narrow standpipe, drained through an outlet whose loss goes as flow squared."""
    friction = site.friction_share * site.spare_head
    flow = float(np.mean(site.flows))
    for main in range(1 if site.shared_main else len(site.flows)):
        area = 3 * flow / friction
        yield "STORAGE", f"M{main} {site.stop_levels[0] + _LIFT} 100 0 FUNCTIONAL 0 0 {area} 0 0"
        yield "OUTFALLS", f"O{main} 0 FREE NO"
        yield "OUTLETS", f"L{main} M{main} O{main} 0 FUNCTIONAL/DEPTH {flow / friction**0.5} 0.5 NO"
    for pump, own in enumerate(site.flows):
        yield "PUMPS", f"P{pump} WELL M{0 if site.shared_main else pump} K{pump} OFF 0 0"
        droop = site.spare_head - friction * (own / flow) ** 2
        for row, share in enumerate(np.linspace(2.5, 0, 26)):
            head = _LIFT + site.spare_head - droop * share**2
            yield "CURVES", f"K{pump} {'' if row else 'PUMP3'} {head} {share * own}"


def _input_text(site):
    floor, top = site.areas
    rows = [
        *(("OPTIONS", option) for option in (
            "FLOW_UNITS CMS", "FLOW_ROUTING DYNWAVE", "START_DATE 01/01/2026",
            "END_DATE 01/03/2026", "ROUTING_STEP 1", "VARIABLE_STEP 0", "REPORT_STEP 12:00:00",
            "MIN_SURFAREA 0.001", "HEAD_TOLERANCE 0.0001", "MAX_TRIALS 20", "THREADS 1",
        )),
        ("STORAGE", f"WELL 0 12 {site.stop_levels[0] + 0.2} TABULAR SHAPE 0 0"),
        ("CURVES", f"SHAPE STORAGE 0 {floor} {site.start_levels[0]} {top} 12 {top}"),
        ("OUTFALLS", "RIVER 0 FREE NO"),
        ("WEIRS", f"WEIR WELL RIVER TRANSVERSE {site.crest} {WEIR_COEFFICIENT} NO 0 0"),
        ("XSECTIONS", f"WEIR RECT_OPEN 5 {site.weir_width} 0 0"),
        *_sewer(site),
        *_pumps(site),
    ]  # fmt: skip
    order = "OPTIONS JUNCTIONS OUTFALLS STORAGE CONDUITS PUMPS WEIRS OUTLETS XSECTIONS CURVES"
    return "".join(
        f"[{section}]\n" + "".join(f"{row}\n" for own, row in rows if own == section)
        for section in order.split()
    )


class _Controller:
    """Level switches, alternation, soft starters and a drive."""

    def __init__(self, site):
        self.site = site
        self.order = list(range(len(site.flows)))
        self.on = [False] * len(site.flows)
        self.speeds = [0.0] * len(site.flows)
        self.integral = 0.5

    def _drive(self, level):
        site = self.site
        filling = (level - site.stop_levels[0]) / (site.start_levels[0] - site.stop_levels[0])
        if site.trouble == "follows":
            return min(max(0.4 + 0.6 * filling, 0.4), 1)
        if site.trouble == "held":
            self.integral = min(max(self.integral + (filling - 0.6) / 100, 0), 1)
            return min(max(self.integral + 3 * (filling - 0.6), 0.15 * (site.seed % 3)), 1)
        return 1

    def settings(self, second, level):
        """The share of its curve's flow that each pump gives."""
        site = self.site
        was_pumping = any(self.on)
        for rank, pump in enumerate(self.order):
            if level >= site.start_levels[rank]:
                self.on[pump] = True
            elif level <= site.stop_levels[rank]:
                self.on[pump] = False
        if site.alternates and was_pumping and not any(self.on):
            self.order.append(self.order.pop(0))
        drive = self._drive(level)
        change = 1 / max(site.ramp, 1)
        shares = []
        for pump, on in enumerate(self.on):
            self.speeds[pump] = min(max(self.speeds[pump] + (change if on else -change), 0), 1)
            # The check valve opens only at half speed.
            shares.append(drive * math.sqrt(max(self.speeds[pump] ** 2 - 0.25, 0) / 0.75))
        if second >= site.rags_at:
            # Less flow loses less head, which gives some of the flow back.
            kept = site.ragged_share
            lost = site.friction_share
            shares[0] *= kept * math.sqrt((1 - lost) / (1 - lost * kept**2))
        return shares


def _route(site, folder):
    (folder / "site.inp").write_text(_input_text(site))
    solver.swmm_open(*(str(folder / f"site.{end}") for end in ("inp", "rpt", "out")))
    solver.swmm_start(False)
    head, well = (solver.project_get_index(ObjectType.NODE, name) for name in ("J0", "WELL"))
    weir, sewer, *pumps = (
        solver.project_get_index(ObjectType.LINK, name)
        for name in ("WEIR", f"C{_REACHES - 1}", *(f"P{n}" for n in range(len(site.flows))))
    )
    flow = LinkResult.FLOW.value
    depth = NodeResult.DEPTH.value
    controller = _Controller(site)
    seconds = np.arange(WARM_UP + DAY + 1)
    rows = []
    for second, inflow in enumerate(inflow_of(site, seconds).tolist(), -WARM_UP):
        level = solver.node_get_result(well, depth)
        for pump, share in zip(pumps, controller.settings(second, level), strict=True):
            solver.link_set_target_setting(pump, share)
        solver.node_set_total_inflow(head, inflow)
        solver.swmm_step()
        rows.append(
            (
                level,
                sum(on << pump for pump, on in enumerate(controller.on)),
                sum(solver.link_get_result(pump, flow) for pump in pumps),
                solver.link_get_result(weir, flow),
                solver.link_get_result(sewer, flow),
            )
        )
    solver.swmm_end()
    solver.swmm_close()
    return np.array(rows[WARM_UP:], np.float32).T


def routed(site):
    level, running, *flows = routed_once(site, _route).astype(float)
    return Routed(level, running.astype(int), *flows)
