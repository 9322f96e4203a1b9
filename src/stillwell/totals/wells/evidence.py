"""All that an analysis knows by the time that it comes to the volumes."""

from dataclasses import dataclass

from stillwell.station.well_settings import WellSettings
from stillwell.totals.wells import reasons
from stillwell.totals.wells.conditions import Conditions
from stillwell.totals.wells.flows import Flows
from stillwell.totals.wells.marks import Mark
from stillwell.totals.wells.memory import Running, Suspicion
from stillwell.totals.wells.spells import Spell
from stillwell.totals.wells.turns import Turn


@dataclass
class Evidence:
    """A link has the index of the mark that ends it."""

    settings: WellSettings
    marks: list[Mark]
    turns: dict[int, Turn]
    running: list[Running | None]  # at each mark
    suspicions: list[Suspicion]  # likewise
    flows: Flows
    conditions: Conditions
    held: dict[int, float]  # by its first mark, until when a drive held the level in a spell

    def seconds(self, index: int) -> float:
        return self.marks[index].time - self.marks[index - 1].time

    def seconds_in(self, spell: Spell) -> float:
        return self.marks[spell.last].time - self.marks[spell.first].time

    def was_high(self, spell: Spell) -> bool:
        """Whether the level passed that at which the first pump alone keeps up."""
        return any(self.marks[index].highest > self.flows.high_water for index in spell.links)

    def contact_fault(self, index: int) -> str | None:
        if self.suspicions[index - 1].pumps or self.suspicions[index].pumps:
            return reasons.CONTACT_CONTRADICTED
        if self.settings.pumps and self.marks[index].contacts_unknown:
            return reasons.CONTACT_UNKNOWN
        return None
