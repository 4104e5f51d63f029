"""What a column's title says about its quantity, its unit and its sensor."""

import re
from dataclasses import dataclass
from enum import Enum, IntEnum, auto

from uqengine.experiments.options import Mode


class Quantity(Enum):
    STRAIN = auto()
    TRAVEL = auto()
    STRESS = auto()
    FORCE = auto()
    OTHER = auto()
    UNKNOWN = auto()


class Sensor(IntEnum):
    """In order of preference."""

    EXTENSOMETER = auto()
    UNSTATED = auto()
    CROSSHEAD = auto()


_SQUARED = r"\^?[2\ufffd]"
_LAST = r"(?=[\s)\]}]*$)"
"""A short unit is also a word or an initial, so it counts only at the end of a title."""
_UNITS: list[tuple[str, Quantity, str, float]] = [
    # Its pattern, its quantity, its name, and its size in MPa, N, mm or as a fraction.
    (r"\S*/ ?(?:s|sec|min)|hz|°c|ms|sec|seconds|(?:s|min|v|j)" + _LAST, Quantity.OTHER, "", 1.0),
    (rf"gpa|kn/mm{_SQUARED}", Quantity.STRESS, "GPa", 1e3),
    (rf"mpa|n ?/ ?mm(?:{_SQUARED})?|n[ .·*]?mm\^?-2|mn/m{_SQUARED}", Quantity.STRESS, "MPa", 1.0),
    (rf"dan/mm{_SQUARED}", Quantity.STRESS, "daN/mm²", 10.0),
    (rf"n/cm{_SQUARED}", Quantity.STRESS, "N/cm²", 0.01),
    (rf"kpa|kn/m{_SQUARED}", Quantity.STRESS, "kPa", 1e-3),
    (rf"pa|n/m{_SQUARED}", Quantity.STRESS, "Pa", 1e-6),
    (rf"ksi|kpsi|kips?/in{_SQUARED}", Quantity.STRESS, "ksi", 6.894757),
    (rf"psi|lbf?/in{_SQUARED}", Quantity.STRESS, "psi", 6.894757e-3),
    (rf"kgf?/mm{_SQUARED}", Quantity.STRESS, "kgf/mm²", 9.80665),
    (rf"kgf?/cm{_SQUARED}", Quantity.STRESS, "kgf/cm²", 0.0980665),
    (r"\w*%\w*|per ?cent|pct|prozent", Quantity.STRAIN, "%", 0.01),
    (r"[μu]m/m|[μu]in/in|[μu][εe]|(?:micro|[μu])[- ]?strains?", Quantity.STRAIN, "µm/m", 1e-6),
    (r"mm/m|‰|millistrain", Quantity.STRAIN, "mm/m", 1e-3),
    (r"mm/mm|in/in|m/m|cm/cm", Quantity.STRAIN, "mm/mm", 1.0),
    ("kn", Quantity.FORCE, "kN", 1e3),
    ("meganewton", Quantity.FORCE, "MN", 1e6),
    ("millinewton", Quantity.FORCE, "mN", 1e-3),
    ("tf", Quantity.FORCE, "tf", 9806.65),
    ("dan", Quantity.FORCE, "daN", 10.0),
    ("kips?|klbf?", Quantity.FORCE, "kip", 4448.2216),
    ("lbf|lbs?", Quantity.FORCE, "lbf", 4.4482216),
    ("kgf?|kp", Quantity.FORCE, "kgf", 9.80665),
    ("gf", Quantity.FORCE, "gf", 9.80665e-3),
    (f"newtons?|n{_LAST}", Quantity.FORCE, "N", 1.0),
    ("mm", Quantity.TRAVEL, "mm", 1.0),
    ("[μu\ufffd]m|microns?", Quantity.TRAVEL, "µm", 1e-3),
    ("cm", Quantity.TRAVEL, "cm", 10.0),
    (f"inch(?:es)?|in{_LAST}", Quantity.TRAVEL, "in", 25.4),
    (f"m{_LAST}", Quantity.TRAVEL, "m", 1e3),
]
_WHOLE_WORD = r"(?<![^\W\d])(?:{})(?![^\W\d]|/)"
_WORDS = {
    Quantity.STRESS: r"stress|spannung|contrainte|\btensi[oó]n\b(?! strain)|esfuerzo|sforzo|\bsig(?:ma)?\b|σ|応力",
    Quantity.STRAIN: r"strain|elong|dehn|stauchung|umformgrad|d[eé]forma|allong|\beps|ε|ひずみ|歪",
    Quantity.FORCE: r"force|\bload\b|kraft|\blast\b|charge|carga|carico|forza|fuerza|試験力|荷重",
    Quantity.TRAVEL: r"extens|displ|\bdisp\b|travel|stroke|cross ?head|position|deflection|weg\b|traverse|verformung"
    r"|verlängerung|verschiebung|längenänderung|d[eé]placement|desplaz|corsa|ストローク|変位|伸び",
}
_UNWANTED = re.compile(
    r"\btime\b|zeit\b|\btemps\b|時間|temperat|cycle|zykl|\brate\b|speed|geschwindigkeit|transvers|lateral|\bquer|radial"
    r"|width|breite|thickness|dicke|diamet|durchmesser|poisson|modul|command|set ?point|sollwert|\berror|energy"
    r"|humidity|(?:pl|el)asti(?:c|sche) (?:strain|dehnung)|offset (?:line|strain|stress)"
)
_RESULT = re.compile(r"\b(?:at|bei) (?!\d)|\bmax|\bpeak|break|bruch|yield|streckgrenze|strength|festigkeit|\br[pm]\b")
_TRUE = re.compile(
    r"\btrue|\bwahre?\b|\bvraie|\blog\b|\blogarithm|hencky|cauchy|\bt(?:strain|stress)|真|umformgrad|flie(?:ß|ss)spann"
)
_TIMES = r"(?<![a-z])[x×*] ?"
_POWER_OF_TEN = re.compile(
    rf"(?:{_TIMES}10 ?\^?|\b10 ?\^|[(\[]10(?=-)|\b1e)\(?[-+]?0?([2-9])(?!\d)|{_TIMES}1(0{{2,6}})(?!\d)"
)
_EXTENSOMETER = re.compile(r"extensom|ga[u]?ge|strain ?\d|dehnung ?\d|\bext\.? ?\d|video|\bdic\b|feindehn|lvdt|伸び計")
_CROSSHEAD = re.compile(
    r"cross ?head|traverse|stroke|\bextension\b|\bexten\.|displ|\bdisp\b|position|actuator|(?<!standard )travel|\bweg\b"
    r"|kolben|maschinenweg|verfahrweg|verschiebung|nominelle|ストローク"
)
_MODES: dict[Mode, re.Pattern[str]] = {
    "compression": re.compile(
        r"compress(?:ion|ive)(?![- ]?mou?ld)|\bdruck(?:versuch|spann|kraft|prüf|fest|dehn|\b)|stauch|圧縮"
    ),
    "tension": re.compile(r"tensile|\btension\b|\bzug(?:versuch|spann|kraft|prüf|fest|dehn|\b)|traction|引張"),
}
_QUALIFIER = re.compile(r"true|wahre?|log\w*|eng\w*\.?|nominal|technische|tensile|compressive|axial|transverse")


@dataclass(frozen=True)
class Title:
    text: str
    quantity: Quantity
    unit: str | None
    size: float | None
    """Of the unit, in MPa, N, mm or as a fraction."""
    sensor: Sensor
    is_true: bool
    is_result: bool
    """Whether it heads one value for each specimen, such as the stress at break."""


def _words(text: str) -> str:
    return re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])|_", " ", text).lower()


def named_quantity(text: str) -> Quantity:
    """By its words alone."""
    words = _words(text)
    if _UNWANTED.search(words):
        return Quantity.OTHER
    return next((quantity for quantity, pattern in _WORDS.items() if re.search(pattern, words)), Quantity.UNKNOWN)


def is_qualifier(text: str) -> bool:
    """Whether it may be the first line of a title of several lines."""
    return bool(_QUALIFIER.fullmatch(text.lower()))


def read_title(text: str) -> Title:
    """The unit outranks the words: Zwick's "Standardkraft" may be in MPa, and its "Dehnung" in mm."""
    spelt_out = re.sub(r"\bMN\b(?!/)", "meganewton", re.sub(r"\bmN\b(?!/)", "millinewton", text))
    words, quantity = _words(spelt_out), named_quantity(text)
    unit, size = None, None
    for pattern, measured, name, factor in _UNITS:
        if quantity != Quantity.OTHER and re.search(_WHOLE_WORD.format(pattern), words):
            is_load = quantity in (Quantity.STRESS, Quantity.FORCE)
            if is_load and measured in (Quantity.STRAIN, Quantity.TRAVEL):
                continue  # As in "Stress, 5 % porosity".
            quantity, unit, size = measured, name, factor
            break
    if quantity == Quantity.STRAIN and size in (None, 1.0) and (power := _POWER_OF_TEN.search(words)):
        # Some write the unit, 10⁻³, and some the factor, 10³. A strain is small, so both mean the same.
        exponent = int(power[1]) if power[1] else len(power[2])
        unit, size = f"1e-{exponent}", 10.0**-exponent
    sensor = Sensor.UNSTATED
    if _EXTENSOMETER.search(words):
        sensor = Sensor.EXTENSOMETER
    elif _CROSSHEAD.search(words):
        sensor = Sensor.CROSSHEAD
    return Title(text, quantity, unit, size, sensor, bool(_TRUE.search(words)), bool(_RESULT.search(words)))


def has_unread_factor(title: Title) -> bool:
    """A force "× 10³" may have been multiplied or divided by that."""
    return bool(_POWER_OF_TEN.search(title.text.lower())) and not (title.unit or "").startswith("1e")


def is_time(text: str) -> bool:
    return bool(re.search(r"\btime\b|zeit\b|\btemps\b|時間", _words(text)))


def is_specimen(text: str) -> bool:
    """Whether it heads a column of specimens' names."""
    return bool(
        re.fullmatch(r"(?:specimen|sample|proben?|test)[ -]?(?:id|name|label|n[or]\.?|num\w+|#)?", _words(text))
    )


def is_other_loading(text: str) -> bool:
    return bool(re.search(r"flex|bend|biege|shear|\bscher|\bschub|torsion", _words(text)))


def named_mode(text: str) -> Mode | None:
    """None if the text names neither mode, or both."""
    found = [mode for mode, pattern in _MODES.items() if pattern.search(_words(text))]
    return found[0] if len(found) == 1 else None
