"""Units as files spell them, which is in many more ways than a station file may."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, TypeVar

from stillwell.units import FOOT, INCH, US_GALLON, dimension_of, unit_factor


class Unit(NamedTuple):
    """`scale` times the unit `base`, which is one that a station file knows."""

    base: str
    scale: float = 1.0

    @property
    def dimension(self) -> str:
        return dimension_of(self.base) or ""

    @property
    def factor(self) -> float:
        """Its size in SI."""
        return self.scale * unit_factor(self.base, self.dimension)

    @property
    def is_imperial(self) -> bool:
        sizes = (FOOT, INCH, FOOT**3, US_GALLON / 60, 1e6 * US_GALLON / 86400)
        return any(abs(self.factor / size - 1) < 1e-9 for size in sizes)

    def is_same(self, other: "Unit") -> bool:
        return self.dimension == other.dimension and abs(self.factor / other.factor - 1) < 1e-9


_Meaning = TypeVar("_Meaning")


def _spelt(*entries: tuple[_Meaning, str]) -> dict[str, _Meaning]:
    return {spelling: meaning for meaning, spellings in entries for spelling in spellings.split()}


_METRE = "m metre metres meter meters metern metro metros metri mtr"
_LENGTHS = _spelt(
    (Unit("m"), _METRE),
    (Unit("m", 0.1), "dm " + " ".join(f"deci{word}" for word in _METRE.split()[1:])),
    (Unit("cm"), "cm zentimeter " + " ".join(f"centi{word}" for word in _METRE.split()[1:])),
    (Unit("mm"), "mm milimetros " + " ".join(f"milli{word}" for word in _METRE.split()[1:])),
    (Unit("ft"), "ft foot feet pied pieds pies fuss '"),
    (Unit("ft", 3), "yd yard yards"),
    (Unit("in"), 'in inch inches pouce pouces pulgadas zoll "'),
)
_IMPERIAL_GALLON = 4.54609e-3
_VOLUMES = _spelt(
    (1.0, "m3 cbm mc cum kl cubicmeter cubicmeters cubicmetre cubicmetres metrescubes"),
    (1e-3, "l lt ltr dm3 litre litres liter liters litros litri"),
    # Megalitres: no sewer is gauged in millilitres a day.
    (1e3, "ml megalitre megalitres megaliter megaliters"),
    (FOOT**3, "ft3 cf cuft cubicfeet cubicfoot"),
    (US_GALLON, "gal usgal gallon gallons"),
    (1e3 * US_GALLON, "kgal"),
    (1e6 * US_GALLON, "mgal milliongallons"),
    (_IMPERIAL_GALLON, "igal impgal ukgal"),
    (43_560 * FOOT**3, "acft acreft acrefeet"),
)
_SECONDS = _spelt(
    (1, "s sec secs seg sek second seconds seconde sekunde segundo"),
    (60, "min mn minute minutes minuto"),
    (3600, "h hr hrs hour hours heure std stunde hora"),
    (86400, "d day days j jour tag dia"),
)
_OTHERS = _spelt(
    (Unit("m3/s"), "cumec"),
    (Unit("m3/h"), "cmh"),
    (Unit("l/min"), "lpm"),
    (Unit("m3/d"), "kld"),
    (Unit("m3/d", 1e3), "mld tcmd"),
    (Unit("ft3/s"), "cusec cusecs"),
    (Unit("ft3/s", 1e3), "kcfs"),
    (Unit("ft3/s", 1 / 60), "cfm"),
    (Unit("gpm"), "usgpm"),
    (Unit("gpm", 1 / 60), "gph"),
    (Unit("mgd", 1e-6), "gpd"),
    (Unit("m3/s", _IMPERIAL_GALLON / 60), "igpm"),
    (Unit("m3/d", 1e6 * _IMPERIAL_GALLON), "imgd migd"),
    (Unit("ft/s"), "fps"),
    (Unit("psi"), "psia psig"),
    (Unit("bar"), "bara barg bars"),
    (Unit("bar", 0.1), "dbar"),
    (Unit("mbar"), "mb mbara mbarg millibar millibars"),
    (Unit("kPa"), "kpaa kpag kilopascal kilopascals"),
    (Unit("kPa", 1e3), "mpa"),
    (Unit("Pa"), "pascal pascals"),
    (Unit("Pa", 133.322387), "mmhg torr"),
    (Unit("Pa", 3386.389), "inhg"),
    (Unit("Pa", 101_325), "atm"),
    (Unit("%"), "percent pct pourcent prozent"),
)
# A column of water is a height as it stands.
_OF_WATER = re.compile(r"(.+?)(?:of|de|d')?(?:h2o|h20|ws|wc|wg|ce|ca|water|eau|wassersaule)")
_NAMED_DATUM = r"ngf|aod|od|ald|asd|asl|amsl|msl|nap|taw|nn|nhn|ahd|rl|navd|ngvd|ign|snm|slm|bgl"
_ON_DATUM = re.compile(
    rf"(.+?)[\s_+]*(?:(?:u|ue)?[\s_]*(?:{_NAMED_DATUM})[\s_-]*(?:ign)?[\s_]*\d*"
    r"|[\s_](?:above|below|abv|over|rel|relative|u|uber|ueber|sur|sobre|au-dessus)(?:[\s_].*)?)"
)
_BEFORE_WORDS = re.compile(r"([a-z]+)[\s+,]+(?!x\b|per\b|par\b|pro\b)[a-z][a-z\s'-]+\d*")
_LOOKS_LIKE_UNIT = re.compile(
    r"(?:[a-z]{1,10}3?|m\^3)/(?:s|sec|min|h|hr|d|day|wk|week|yr|year|a|an|cm2|m2|in2)"
    r"|[a-z]{0,2}(?:m3|ft3)\w*|\w{1,4}(?:h2o|hg)|[a-z]{1,2}(?:cfs|gpm|gpd|lps|bar|psi)"
    r"|°\s?[cf]|deg\s?[cf]|volts?|mv|vdc|counts|fathoms?"
)


def _folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold().replace("−", "-").replace("⁻", "-"))
    return "".join(char for char in letters if not unicodedata.combining(char))


def _rate(compact: str) -> Unit | None:
    """A volume or a length by a time: "m3/hr", "lps", "m3h", "ft/sec", "l.s-1"."""
    compact = compact.removesuffix("-1")
    for cut in range(1, len(compact)):
        above = compact[:cut]
        below = compact[cut:]
        for link in ("/", "per", "par", "pro", "por", "p", ""):
            seconds = _SECONDS.get(below[len(link) :]) if below.startswith(link) else None
            if seconds and above in _VOLUMES and (link or "3" in above or above == "l"):
                is_millilitres = above == "ml" and seconds < 3600
                return Unit("m3/s", (1e-6 if is_millilitres else _VOLUMES[above]) / seconds)
            if seconds and link and above in _LENGTHS:
                return Unit("m/s", _LENGTHS[above].factor / seconds)
    return None


def _whole(text: str) -> Unit | None:
    folded = _folded(text)
    compact = re.sub(r"[\s.^·*]|(?<=[a-z])-(?=[a-z])", "", folded).replace("_per_", "/")
    if compact in _OTHERS and text != "MB":
        return _OTHERS[compact]
    if re.fullmatch(r"[cm]?m[\s.·*]s\^?-1", folded):
        return Unit(f"{compact[:-3]}/s")
    if dimension_of(slashed := text.replace("_", "/")) and folded != "m s":
        return Unit(slashed)
    if compact in _LENGTHS:
        return _LENGTHS[compact]
    if (water := _OF_WATER.fullmatch(compact.replace("_", ""))) and water[1] in _LENGTHS:
        return _LENGTHS[water[1]]
    return _rate(compact.replace("_", "/")) or _rate(compact.replace("_", ""))


@lru_cache(maxsize=512)
def exact_unit(text: str) -> Unit | None:
    """The unit that all of `text` spells, with or without a datum such as "m AOD"."""
    text = text.strip(" \t[](){}")
    if not text or len(text) > 60:
        return None
    if unit := _whole(text):
        return unit
    on_datum = _ON_DATUM.fullmatch(_folded(text).replace(".", ""))
    return _LENGTHS.get(on_datum[1]) if on_datum else None


def stated_unit(text: str) -> Unit | None:
    """The same for text that is known to be a unit, where any words may follow a length."""
    text = re.sub(r"^(?:in|en)\s+(?!h2o|hg|wc|of)", "", text.strip(" []()"), flags=re.IGNORECASE)
    if unit := exact_unit(text) or exact_unit(re.split(r"\s*[(,]|\s+(?:abs|rel|gauge)", text)[0]):
        return unit
    words = _BEFORE_WORDS.fullmatch(_folded(text).replace(".", " ").strip())
    return _LENGTHS.get(words[1]) if words and words[1] != "in" else None


def count_sizes(texts: Iterable[str]) -> int:
    """How many different units these spell. Unknown ones do not count."""
    return len({unit.factor for unit in map(stated_unit, texts) if unit})


def looks_like_unit(word: str) -> bool:
    """Whether a word that is no known unit has the shape of one."""
    return bool(_LOOKS_LIKE_UNIT.fullmatch(_folded(word)))
