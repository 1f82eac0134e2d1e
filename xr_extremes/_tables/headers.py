"""What a header says: the name of a column, its unit and its role."""

import re
import unicodedata
from dataclasses import dataclass

from xr_extremes._cf.date_numbers import time_unit

TIME_ROLES = ("time", "year", "month", "day", "hour", "minute")
POSITION_ROLES = ("lon", "lat", "height")
_STATION = r"(station|stn|sta|site|gauge|gage|estacion|stazione|location|poste?)s?"
_ROLES = {
    "time": r"(obs|observation|start|valid|local|mess)?(date|time|datetime|timestamp|datum|fecha)"
    r"(utc|gmt|local)?|yyyymmdd|zeit|uhrzeit",
    "year": r"(water|hydro|hydrological)?years?|yr|yyyy|jahr|annee|ano|anno|jaar",
    "month": r"month|mon|mo|monat|mois|mes|maand",
    "day": r"day|dy|tag|jour|dia|dag",
    "hour": r"hour|hr|hh|stunde|heure|hora",
    "minute": r"minute",
    "station": rf"{_STATION}(id|no|nr|num|number|code)?|id|code|(wmo|climate)id",
    "name": rf"({_STATION})?name",
    "lon": r"lon|long|lng|longitude",
    "lat": r"lat|latitude",
    "height": r"(station)?(height|elev|elevation|alt|altitude)",
    "duration": r"duration",
}
ROLES = tuple(_ROLES)
_COVARIATE = r"gmst|gmt|co2|nao|enso|soi|nino\d*|covariate"
_QUANTITY = re.compile(
    r"x|y|values?|obs|pr|prcp|precip\w*|rain\w*|rr|tp|snow\w*|t|tas\w*|t2m|t[xng]|t(max|min|mean|avg)"
    r"|temp|temperature|q|flow|discharge|level|stage|\w*wind\w*|gust\w*"
    rf"|rh|humidity|pressure|psl|slp|max|min|mean|amax|{_COVARIATE}"
)
_BRACKETS = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]*)[)\]]")
_AMOUNT = r"(mm|cm|m|km|ft|in|inch|inches|l|m\^?3|ft3|(kg|l)[ /]m-?2)([ /](s|h|hr|d|day|min|yr|year)(-1)?)?"
_UNIT = re.compile(
    rf"{_AMOUNT}"
    r"|(deg(rees?)?[ _]?|°\s?)?(c|f|celsius|fahrenheit)|k|kelvin|h?pa|kpa|mb|mbar|kts?|knots?|mph|cfs|%|ppm"
    r"|w[ /]m-?2|deg(rees?)?(_north|_east)?|°|min|minutes|h|hours|days",
    re.IGNORECASE,
)
_FRACTION = re.compile(r"^(0[.,]0*1|1/10+) ?")  # As in "0.1 mm".
_COMPOUND_UNIT = re.compile(r"[^\W\d][^/]*?(/|(?<=[a-z])(\^|\*\*)?-?[1-3]\b)")  # As in "Ml/d" and "g kg-1".
_SUFFIX = re.compile(r"(.+?)(?:,? in |[_ ,]+)(mm|cm|mm/h|mm/day|m/s|m3/s|degC|°C|hPa)", re.IGNORECASE)
_DURATION = re.compile(r"(?:[a-z]+[ _]?)??(\d+(?:[.,]\d+)?)[-_ ]?([a-z]+)", re.IGNORECASE)
_HOURS = {"minutes": 1 / 60, "hours": 1.0, "days": 24.0}


def key(text: str) -> str:
    """Without case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", text).casefold())


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(unicodedata.normalize("NFKC", text)) is not None


def unit_spelling(text: str) -> str:
    """A table in capitals means mm by MM, which to pint is a million moles a litre."""
    text = unicodedata.normalize("NFKC", text)
    if text.isupper() and re.fullmatch(_AMOUNT, text.lower()):
        return text.lower()
    return {"HPA": "hPa", "KPA": "kPa", "PA": "Pa"}.get(text, text)


def hours_in(text: str) -> float | None:
    """The duration that text such as "5min" or "24 h" spells."""
    if (match := _DURATION.fullmatch(text)) and (unit := time_unit(match[2])) in _HOURS:
        return float(match[1].replace(",", ".")) * _HOURS[str(unit)] or None
    return None


@dataclass
class Header:
    label: str
    name: str
    units: str | None
    role: str | None

    @property
    def first_word(self) -> str:
        return re.split(r"[\W_]+", self.name.lower())[0]

    @property
    def is_quantity(self) -> bool:
        return _QUANTITY.fullmatch(self.first_word) is not None

    @property
    def is_covariate(self) -> bool:
        return re.fullmatch(_COVARIATE, self.first_word) is not None

    @property
    def variable(self) -> str:
        return re.sub(r"\W+", "_", self.name.lower()).strip("_") or "value"


def header(cell: str) -> Header:
    label = " ".join(unicodedata.normalize("NFKC", cell).replace("\ufeff", "").replace("\u2212", "-").split())
    if re.fullmatch(r"mm(/\w+)?|inches|m3?/s|°C", label):
        return Header(label, "value", label, None)
    match = _BRACKETS.fullmatch(label) or _SUFFIX.fullmatch(label)
    name, units = (match[1], unit_spelling(match[2].strip())) if match else (label, None)
    role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, key(name))), None)
    found = Header(label, name, units, role)
    if not units or is_unit(_FRACTION.sub("", units)):
        return found
    if found.is_quantity and _COMPOUND_UNIT.match(units):
        return found
    # The brackets hold part of the name, as in "Paris (Orly)" and "Wind (10 m)".
    return Header(label, name if role else label, None, role)
