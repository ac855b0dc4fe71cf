"""Units of power, energy and price, as headers and titles spell them."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pyomo_sharing.arrays import Floats

POWER, ENERGY, REGISTER, PRICE = "power", "energy", "register", "price"
RISES_IN_DOUBT = 12  # a load may climb for some hours, as solar output does in the morning
EXAMPLES = "W, kW, Wh, kWh, register, EUR/kWh, EUR/MWh or ct/kWh"

_LEVEL_OVER_STEP = 20  # a register has counted for far longer than one period
_DEAR = 5  # per kWh: above the price caps of the spot markets, in these currencies
_LARGE_MONEY = ("$", "EUR", "USD", "GBP", "CHF")
_PREFIXES = {"": -3, "k": 0, "m": 3, "g": 6}
_CENTS = r"euro?[\s-]?cents?|c€|€\s?ct?|cents?|centimes?|c[eé]ntimos|centesimi|cts?|rp|rappen|pence|[oöø]re|¢"
_MONEY = r"euros?|eur|€|\$|£|usd|gbp|chf|sek|nok|dkk|pln|czk|huf|ron|aud|cad|nzd|kr"
_PER = r"(?:/|(?<![a-z])(?:per|pro|par|por|je)(?![a-z]))"
_PERIOD = r"(?:\d+\s*min[a-z]*|hh|qh|(?:half|quarter).?hour|interval+e?|periode?)"
_UNIT = re.compile(
    rf"""(?: (?<![a-z]) (?: (?P<cents>{_CENTS}|[cp](?=\s*/)) | (?P<money>{_MONEY}) ) [\s_.]* {_PER}?
           | (?<![a-z0-9]) {_PER} ) [\s_]* (?P<per>[km])wh (?:el?)? (?![a-z])
    | (?<!/) (?P<energy> kwh | (?<![a-z])[mg]?wh ) (?P<hourly>/h)? (?![a-z])
        (?: \s* {_PER} \s* {_PERIOD} )? (?!\s*/)
    | (?<![a-z/]) (?!(?-i:KW)[\s_]?\d) (?P<power>[km]w|watts?) (?![a-z]|\s*/)
    | (?P<watt> ^w$ | (?<=[(\[])w(?=[)\]]) | (?<=\b[ie]n\s)w\b(?!/) | (?<=_)(?-i:W)$
        | (?: (?<=power) | (?<=leistung) | (?<=port) | (?<=max) | (?<=tion) ) [\s_]w$ )""",
    re.VERBOSE | re.IGNORECASE,
)
_SPELLED_OUT = re.compile(
    r"""(?<![a-z]) (?: (?P<prefix> kilo | mega | k | m(?=\s?wh|w) ) [\s_-]? )? w(?:atts?)?
    (?P<hours> [\s_.·*-]? (?: h | hrs? | hours? | stunden? | heures? | uur | ora ) )? (?![a-z])""",
    re.VERBOSE | re.IGNORECASE,
)
_FOREIGN = re.compile(
    rf"""(?<![a-z]) (?: [km]?varh? | k?vah | kva | kwp | k?wh?/m2 | m3 | m/s | hz | co2 ) (?![a-z]) | [%°]
    | [(\[] \s* (?: v | a | va | l | kg | k | degrees?.* | {_MONEY} | {_CENTS} | p ) \s* [)\]]
    | ^ (?: {_MONEY} ) $ | [\s_] (?: eur | € | gbp | usd | chf ) $""",
    re.VERBOSE | re.IGNORECASE,
)
_SAME_MONEY = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP"}
_FIGURE = re.compile(r"(?<![\w./-])\d+(?:[.,]\d+)?\s*[km]?wh?\b|wh?[)\]]?[\s:=]+[\d.,]+$", re.IGNORECASE)
_RATING = re.compile(
    r"capacit|rated|nominal|contra[ct]|souscri|install|anschlussl|vertrag|\bmax|peak", re.IGNORECASE
)


@dataclass(frozen=True)
class Unit:
    name: str
    kind: str
    exponent: int  # ten to this power turns a value into kW, kWh or money per kWh
    currency: str | None = None

    def scaled(self, values: Floats) -> Floats:
        if self.exponent < 0:
            return values / 10**-self.exponent  # exact where a factor of 0.001 is not
        return values * 10**self.exponent if self.exponent else values

    def as_register(self) -> "Unit":
        return replace(self, kind=REGISTER)


@lru_cache(maxsize=4096)
def units_in(text: str) -> tuple[Unit, ...]:
    """The different units that a text names."""
    return tuple(dict.fromkeys(_unit(match) for match in _UNIT.finditer(_in_symbols(text))))


def _in_symbols(text: str) -> str:
    """The text with "kilowatt hours", "kW h" and "k Wh" as kWh, since a part of those is another unit."""

    def symbol(match: re.Match[str]) -> str:
        return f"{(match['prefix'] or '')[:1]}W{'h' if match['hours'] else ''}"

    text = unicodedata.normalize("NFKC", text).strip()
    return _SPELLED_OUT.sub(
        lambda match: symbol(match) if match["prefix"] or match["hours"] else match[0], text
    )


def _unit(match: re.Match[str]) -> Unit:
    if match["per"]:
        energy = "MWh" if match["per"].lower() == "m" else "kWh"
        exponent = -3 if energy == "MWh" else 0
        cents_apart = not match["money"] and re.search(rf"\b(?:{_CENTS})\b", match.string, re.IGNORECASE)
        if match["cents"] or cents_apart:
            return Unit(f"cents/{energy}", PRICE, exponent - 2)
        currency = currency_code(match["money"]) if match["money"] else None
        return Unit(f"{currency or 'money'}/{energy}", PRICE, exponent, currency)
    prefix = (match["energy"] or match["power"] or "w").lower().partition("w")[0]
    name = f"{prefix if prefix == 'k' else prefix.upper()}W"
    if match["energy"] and not match["hourly"]:
        return Unit(f"{name}h", ENERGY, _PREFIXES[prefix])
    return Unit(name, POWER, _PREFIXES[prefix])


def currency_code(name: str) -> str:
    return _SAME_MONEY.get(name.upper(), name.upper())


def is_too_dear(price: float, currency: str) -> bool:
    """Whether a price per kWh is more likely one in cents or per MWh."""
    return currency_code(currency) in _LARGE_MONEY and price > _DEAR


def unit_named(name: str) -> Unit | None:
    """The unit of a flag or setting. `register` is a running count of kWh, and `Wh-register` one of Wh."""
    rest, is_register = re.subn(r"[\s_-]*(register|cumulative)[\s_-]*", "", name.strip(), flags=re.IGNORECASE)
    rest = _in_symbols(rest).removeprefix("money") or ("kWh" if is_register else "")
    if not _UNIT.fullmatch(rest):
        return None
    unit = units_in(rest)[0]
    if is_register:
        return unit.as_register() if unit.kind == ENERGY else None
    return unit


def without_units(text: str) -> str:
    bare = _UNIT.sub("", _in_symbols(text))
    bare = re.sub(r"[(\[]\s*(?:[ie]n\s*)?[)\]]|(?<![fFe]ed)\s[ie]n\s*$", "", bare).strip(" _,:;/")
    return re.sub(r"^-\s|\s-$|(?<=\w\w)-$", "", bare)  # "A-" is energy fed in


def has_foreign_unit(text: str) -> bool:
    """Whether the text names a unit of something else, such as reactive power, gas or money."""
    return not units_in(text) and bool(_FOREIGN.search(unicodedata.normalize("NFKC", text).strip()))


def units_in_titles(rows: list[list[str]]) -> list[Unit]:
    """The units that rows around a table name, apart from those of a figure, as in `Contract: 9 kW`."""
    found: list[Unit] = []
    for row in rows:
        line = " ".join(row).strip()
        if not _FIGURE.search(line) and not _RATING.search(line):
            found += [unit for cell in row for unit in units_in(cell.rpartition(":")[2]) or units_in(cell)]
    return list(dict.fromkeys(found))


def rises_like_a_register(values: Floats) -> int:
    """How often the values rise, if they hardly ever fall; else 0. A register falls only when it is reset."""
    steps = np.diff(values[~np.isnan(values)])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return int(rises) if falls <= rises // 10 else 0


def dwarfs_its_steps(values: Floats) -> bool:
    """Whether rising values start far above what they gain in a step."""
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    return bool(np.median(known[:3]) > _LEVEL_OVER_STEP * np.median(steps[steps > 0]))
