"""What the header, the row of units and the titles of a table of measurements say."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dkmc_hpc.arrays import Floats
from dkmc_hpc.inputs.numbers import normalised, unit_registry

CONDITIONS = ("T", "field", "carrier_density")
USUAL_UNITS = {"T": "K", "mobility": "cm^2/Vs", "field": "V/m", "carrier_density": "a site"}
# The powers of each quantity that people plot against.
_POWERS = {"T": (1, -1, -2), "field": (1, 0.5)}

_MOBILITY = (
    r"(?:(?:hole|electron|drift|transit|measured)_)?(?:mobility|mobilities|mu|μ)(?:_?[ehnp0])?"
)
_ERROR = r"errors?|err|uncertaint(?:y|ies)|standard_(?:deviation|error)|std_?dev|stdev|std|sd|sem"
_NAMES = {
    "error": rf"(?:{_ERROR}|sigma|σ|delta|δ|d)_?{_MOBILITY}|(?:{_MOBILITY}_?)?(?:{_ERROR}|±|\+/?-)",
    "mobility": _MOBILITY,
    "T": r"temperatures?|temp\.?|t",
    "field": r"(?:(?:electric|applied|e)_)?fields?(?:_strength)?|f|e",
    "carrier_density": r"carriers_a_site|(?:(?:carrier|charge|hole|electron)_)?"
    r"(?:density|densities|concentration)|n|p",
}
_ANY_NAME = "|".join(f"(?P<{name}>{each.replace('_', '[ _-]')})" for name, each in _NAMES.items())
_NAME = re.compile(rf"(?<![^\W_])(?:{_ANY_NAME})(?![^\W_])", re.IGNORECASE)
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
_SCALE = rf"(?:{_NUMBER} ?[x×*·] ?)?10 ?(?:\^ ?\(?[-+]?\d+\)?|-\d+)|{_NUMBER}"
_CONDITION_UNIT = r"K|kelvin|(?:°|deg ?)?C|celsius|[kM]?V ?(?:/ ?[cmuμn]?m|[cmuμn]?m\^?-1)"
_CONDITION_UNIT += r"|/? ?c?m\^?-?[123]"
_VALUE = re.compile(
    rf"(?<![^\W_])(?<![\^.-])({_SCALE}) ?({_CONDITION_UNIT})(?![\w/])", re.IGNORECASE
)
_FILLER = re.compile(
    r"\b(?:avg|average|mean|measured|measurements?|data|values?|all|is|are|at|for|of|and|in)\b|[\W_]",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(?:sqrt|√)?[(\[](?:[^()\[\]]|\([^()]*\))*[)\]](?:\^[^\s\]]+)?$")
_SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺·˙]*[⁰¹²³⁴⁵⁶⁷⁸⁹½]|½")


def plain_text(text: str) -> str:
    """Without superscripts, and the markup of Origin and of LaTeX."""
    text = _SUPERSCRIPTS.sub(lambda raised: "^" + normalised(raised[0]), text)
    text = re.sub(r"\\\+\((.*?)\)", r"^(\1)", text.replace("\\g(m)", "μ").replace("\\mu", "μ"))
    text = re.sub(r"\$|\\(?:mathrm|text|-)|\\(?=sqrt)", "", text).replace("**", "^")
    return text.replace("{", "(").replace("}", ")").replace("\u2044", "/").replace("µ", "μ")


@dataclass(frozen=True)
class Label:
    """Its column holds `factor` times a `power` of the quantity `name`, in the `unit` as typed, or
    else the logarithm of that to a `base`.

    conditions  those under which the whole column was measured
    unknown     any words that were not understood
    """

    typed: str
    name: str | None = None
    unit: str = ""
    power: float = 1
    factor: float = 1
    base: float | None = None
    conditions: tuple[tuple[str, Any], ...] = ()
    unknown: str = ""

    @classmethod
    def of(cls, typed: str) -> "Label":
        text = normalised(plain_text(typed)).strip("\"' ")
        conditions, rest = conditions_in(text, named_only=False)
        own = cls._without_conditions(rest)
        if conditions and own.name not in CONDITIONS:
            name = own.name or (None if own.unknown else "mobility")
            return replace(own, typed=typed, name=name, conditions=tuple(conditions.items()))
        return replace(cls._without_conditions(text), typed=typed)

    @classmethod
    def _without_conditions(cls, text: str) -> "Label":
        text, found = re.sub(r"\(\s*\)", "", text).strip(" ,:@_"), cls("")
        if log := re.match(r"(?i)(ln|lg|log[ _]?\(?10\)?|log)(?![a-z]{3})[ _]*", text):
            found = replace(found, base=np.e if log[1].lower() == "ln" else 10)
            text = _unwrapped(text[log.end() :])
        if root := re.match(r"(?i)(?:sqrt|√)[ _]*", text):
            text, found = _unwrapped(text[root.end() :]), replace(found, power=0.5)
        inverse = rf"(?i)\(?({_SCALE}) ?/ ?(temperature|temp|t)(?![^\W_])(?:\)?\^?(2))?\)?"
        if over := re.match(inverse, text):
            is_squared = over[3] and text.startswith("(") and ")^" in over[0]
            power, factor = -int(over[3] or 1), _scale(over[1]) ** (2 if is_squared else 1)
            text, found = "T" + text[over.end() :], replace(found, power=power, factor=factor)
        text = re.sub(r"^([EF])(?=1/2|0\.5)", r"\1^", text)
        names = list(_NAME.finditer(text))
        # A lone letter counts only at the start, and "field-effect mobility" is no field.
        names = [each for each in names if len(each[0]) > 1 or not each.start()]
        if not (match := min(names, key=_rank, default=None)):
            unit = _unit_in(text) if unit_of("mobility", _unit_in(text)) else ""
            return cls("", unit=unit, unknown="" if unit else _FILLER.sub("", text))
        rest = text[match.end() :]
        if raised := re.match(r" ?\^ ?\(?(0\.5|1/2|-1|-2)\)?", rest):
            found = replace(found, power=float(raised[1].replace("1/2", "0.5")))
            rest = rest[raised.end() :]
        rest = re.sub(r"(?i)^(?:[ _]*(?:avg|average|mean)\b)?[ _,:.]*", "", rest)
        unit, words = _unit_in(rest), text[: match.start()]
        if bracket := _BRACKETED.search(rest):
            is_whole = rest[0] not in "x×*" and any(unit_of(name, unit) for name in USUAL_UNITS)
            if not is_whole:
                unit, words = bracket[0], words + rest[: bracket.start()]
        unknown = words.strip(" _") if _FILLER.sub("", words) else ""
        return replace(found, name=match.lastgroup, unit=_unwrapped(unit), unknown=unknown)

    def values(self, numbers: Floats) -> list[Any] | None:
        """In the key's own unit, or None if the unit is not one of this quantity.

        A density stays text, since its value a site needs the material.
        """
        assert self.name is not None
        if (read := unit_of(self.name, self.unit or USUAL_UNITS[self.name])) is None:
            return None
        scale, unit, power = read
        if power != 1 and self.power not in (1, power):
            return None
        with np.errstate(all="ignore"):
            numbers = (numbers if self.base is None else self.base**numbers) / self.factor
            if power == 1:
                numbers = scale * numbers ** (1 / self.power)
            else:
                numbers = (scale * numbers) ** (1 / power)
        own = None if unit is None else _own_unit(self.name, unit)
        if own is not None:
            numbers = unit_registry().Quantity(numbers, unit).to(own).magnitude
        if self.name == "mobility":
            return list(numbers.tolist())
        # So that one condition, however it was written, is one run.
        found = [float(f"{each:.12g}") for each in numbers]
        return [f"{x!r} {own}" for x in found] if own and self.name == "carrier_density" else found


def _rank(match: re.Match[str]) -> tuple[int, int]:
    return list(_NAMES).index(str(match.lastgroup)) if len(match[0]) > 1 else 2, match.start()


def _unwrapped(text: str) -> str:
    """Without the brackets round its start, unless those are raised to a power."""
    inside = re.match(
        r"[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]](?! ?\^|1/2|0\.5)", text := text.strip()
    )
    return inside[1] + text[inside.end() :] if inside else text


def _unit_in(text: str) -> str:
    return re.sub(r"(?i)^(?:in (?:units of )?|/ ?(?!c?m\W?\d$|site))", "", text.strip())


def _scale(text: str) -> float:
    text = re.sub(r"[ ()]", "", text).replace(",", ".")
    if ten := re.fullmatch(r"(?:(.+)[x×*·])?10(?:\^|(?=-))(.+)", text):
        return float(f"{ten[1] or 1}e{ten[2]}")
    return float(text)


def _own_unit(name: str, unit: Any) -> str:
    if name != "carrier_density":
        return {"T": "K", "field": "V/m", "mobility": "cm^2/(V*s)"}[name]
    power = unit.dimensionality["[length]"]
    length = "m" if unit == unit_registry().meter ** power else "cm"
    return f"{length}^{int(power) if power in (-1, -2, -3) else -3}"


def unit_of(name: str, typed: str) -> tuple[float, Any, float] | None:
    """As a scale, a unit of the quantity and its power; or None if it is none of that quantity.

    The unit is None where it is the key's own.
    """
    text, scale, outer = _unwrapped(normalised(plain_text(typed))), 1.0, 1.0
    if (lead := re.match(rf"(?i)[x×*]? ?({_SCALE}) ?[x×*·]?", text)) and lead[1] != "1":
        scale, text = _scale(lead[1]), _unwrapped(text[lead.end() :])
    if name == "mobility" and scale > 1:
        return None  # Whoever writes "x 10^4" there has multiplied by it.
    if not text or text == USUAL_UNITS[name] or (name, text[-4:]) == ("carrier_density", "site"):
        return (scale, None, 1) if text or scale != 1 else None
    text = re.sub(r"(?<=[-^(A-Za-z)])1/2", "0.5", text)
    if root := re.fullmatch(r"(?:sqrt|√) ?(.*)|[(\[](.*)[)\]] ?\^? ?\(?0\.5\)?", text):
        text, outer = root[1] or root[2], 0.5
    try:
        unit = unit_registry().parse_units(_for_pint(text))
        unit = unit if outer == 1 else unit**outer
        for power in _POWERS.get(name, (1,)):
            own = unit if power == 1 else unit ** (1 / power)
            if own.is_compatible_with(_own_unit(name, own)):
                return scale, own, power
    except ImportError:
        raise
    except Exception:  # Pint's parser raises many unrelated types.
        return None
    return None


def _for_pint(text: str) -> str:
    """In cm2/Vs and its kin, all that follows the stroke divides. No field is in millivolts."""
    if re.fullmatch(r"(?i)(?:°|º|deg(?:rees?)? ?)?c(?:elsius)?", text):
        return "degC"
    if re.search(r"\bmV|[^\w\s/^*·⋅.()-]", text):
        raise ValueError(text)
    text = re.sub(r"(?i)\bper ", "/", re.sub(r"M[Vv]", "mega v", text).lower())
    if "_" in text and not re.search("[-/]", text):
        text = text.replace("_", "/", 1)
    text = re.sub(r"\^ ?\((-?[\d.]+)\)", r"^\1", text)
    text = re.sub(r"(?<=[a-z)]) ?\^? ?(-?\d(?:\.\d)?)(?![\d^])", r"^\1 ", text)
    text = re.sub(r"[*·⋅_]|(?<!\d)\.|\.(?!\d)|-(?=[a-z])", " ", text)
    text = re.sub(r"\bv(?=s|[cmuμn]?m)", "v ", text).replace("mega v", "MV")
    text = re.sub(r"\bk\b", "K", re.sub(r"\b(k?)v\b", r"\1V", text))
    above, *below = (part.strip() for part in text.split("/"))
    return f"{above or 1} / ({' '.join(below)})" if below else above


def conditions_in(text: str, named_only: bool = True) -> tuple[dict[str, Any], str]:
    """Those that a title states, as `T = 240 K` does, and the text that is left.

    A value without its name counts if nothing else is said, or if it is not to be `named_only`.
    """
    found: dict[str, Any] = {}

    def take(names: tuple[str, ...], number: str, unit: str) -> bool:
        for name in names:
            if values := Label("", name, unit).values(np.array([_scale(number)])):
                return bool(found.setdefault(name, values[0]) == values[0])
        return False

    def named(match: re.Match[str]) -> str:
        name = next(each for each in _NAMES if match[each])
        unit = match["after"] or match["before"] or ""
        # As in "annealing temperature = 150 C", or "n = 3" for three devices.
        before = text[: match.start()]
        is_other = re.search(r"[^\W\d]{2}[ _]$", before) and not re.search(
            rf"(?i)(?:\b(?:at|for|and|measured)|\d ?(?:{_CONDITION_UNIT})) $", before
        )
        is_vague = not unit and len(match[name]) == 1 and match[name] != "T"
        is_taken = name in CONDITIONS and not (is_other or is_vague)
        return " " if is_taken and take((name,), match["number"], unit) else match[0]

    rest = re.sub(
        rf"(?i)(?<![^\W_])(?:{_ANY_NAME}) ?(?:[(\[](?P<before>[^)\]]*)[)\]])? ?[=: ] ?"
        rf"(?P<number>{_SCALE})(?: ?(?P<after>{_CONDITION_UNIT})(?![\w/])|(?= *(?:$|[,;)])))",
        named,
        text,
    )
    if not named_only or not _FILLER.sub("", _NAME.sub("", _VALUE.sub("", rest))):
        rest = _VALUE.sub(lambda m: " " if take(CONDITIONS, m[1], m[2]) else m[0], rest)
    return found, " ".join(rest.split())


def is_filler(text: str) -> bool:
    return not _FILLER.sub("", text)


def values_in(text: str) -> list[tuple[str, str]]:
    """Each value with the unit of a condition, as that condition's name and the words."""
    return [
        (name, match[0])
        for match in _VALUE.finditer(text)
        for name in CONDITIONS
        if unit_of(name, match[2])
    ]
