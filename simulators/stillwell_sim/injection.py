"""Faults that come and go at set times, as `stillwell-sim --fault` asks."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from stillwell_sim.faults import Fault, Instrument

UNPLUGGED = "unplugged"


class Injection(NamedTuple):
    """An instrument's fault, or an unplugged wire, between two times in seconds."""

    target: str
    fault: str
    start: float
    end: float


class Injector:
    """Keeps the instruments and the wires as the injections say. Closing it unplugs every wire."""

    def __init__(
        self,
        injections: Sequence[Injection],
        instruments: Mapping[str, Instrument],
        wires: Sequence[str],
        plug_in: Callable[[ExitStack, str], None],
    ) -> None:
        """`plug_in` enters the wire of that name on the stack."""
        self._injections = injections
        self._instruments = instruments
        self._wires = wires
        self._plug_in = plug_in
        self._plugs: dict[str, ExitStack] = {}

    def advance_to(self, seconds: float) -> None:
        faults: dict[str, Fault] = {}
        unplugged = set()
        for injection in self._injections:
            if not injection.start <= seconds < injection.end:
                continue
            if injection.fault == UNPLUGGED:
                unplugged.add(injection.target)
            else:
                faults.setdefault(injection.target, Fault(injection.fault))
        for name, instrument in self._instruments.items():
            instrument.fault = faults.get(name)
        for name in self._wires:
            if name in unplugged and name in self._plugs:
                self._plugs.pop(name).close()
            elif name not in unplugged and name not in self._plugs:
                self._plugs[name] = ExitStack()
                self._plug_in(self._plugs[name], name)

    def close(self) -> None:
        for plug in self._plugs.values():
            plug.close()
