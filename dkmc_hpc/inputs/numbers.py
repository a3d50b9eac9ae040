"""Read numbers and quantities as people type them."""

import re
import unicodedata
from functools import cache
from typing import Any

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_PLAIN = re.compile(_NUMBER)
_QUANTITY = re.compile(rf"({_NUMBER})(\s+1\s*/.*|\s*[^\d\s.,].*)")
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"))
_UNIT_TEXT = re.compile(r"(?:1?\s*/\s*)?[^\W\d]+(?:\^-?\d)?(?:\s*[/*\s]\s*[^\W\d]+(?:\^-?\d)?)?")
# Whole spellings in lower case. No key is in mega-electronvolts, but MeV is left to be refused.
_UNIT_SPELLINGS = {
    "å": "angstrom", "ang": "angstrom", "ångström": "angstrom", "angstroem": "angstrom",
    "°c": "degC", "celsius": "degC", "ev": "eV", "nm": "nm", "ha": "hartree", "eh": "hartree",
    "ry": "rydberg", "wavenumber": "cm^-1", "wavenumbers": "cm^-1", "electron volt": "eV",
    "electron volts": "eV", "electronvolt": "eV", "electronvolts": "eV", "kj/mol": "kJ/mol",
    "kcal/mol": "kcal/mol", "cm^-1": "cm^-1", "1/cm": "1/cm",
}  # fmt: skip
_EXACT_SPELLINGS = {"A": "angstrom", "mev": "meV", "MEV": "meV", "Mev": "meV"}
INVERSE = r" ?(?:\^|\*\*)? ?(?:-1|\{-1\}|\(-1\))"
THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def tidy(text: str) -> str:
    """Replace typographic minus signs and spaces by plain ones."""
    return " ".join(text.translate(_DASHES).split())


def normalised(text: str) -> str:
    """As tidy, with plain superscripts too."""
    return tidy(unicodedata.normalize("NFKC", text))


def plain_number(text: str) -> float | None:
    """The value of a bare number, Fortran's 1d-9 included; None for anything else."""
    text = tidy(text)
    return float(text.lower().replace("d", "e")) if _PLAIN.fullmatch(text) else None


def with_decimal_point(text: str) -> str:
    """Turn a decimal comma into a point, unless it could be separating thousands."""
    match = re.match(r"[+-]?\d+,\d+", text)
    if match is None or text.count(",") > 1:
        return text
    if THOUSANDS_OR_DECIMAL.fullmatch(match[0]):
        whole, decimal = match[0].replace(",", ""), match[0].replace(",", ".")
        raise ValueError(f"{text!r} is ambiguous: write {whole} or {decimal}")
    return text.replace(",", ".")


def quantity(text: str, unit: str) -> float:
    """The value of `text` in `unit`, which a bare number is taken to have."""
    text = with_decimal_point(tidy(text))
    if (value := plain_number(text)) is not None:
        return value
    if unit == "" and text.endswith("%") and (value := plain_number(text[:-1])) is not None:
        return value / 100
    if (parts := _split(text)) is None:
        raise ValueError(f"{text!r} is not a finite number")
    if unit == "":
        raise ValueError(f"{text!r} should be a plain number, without a unit")
    return convert(*parts, unit)


def number_and_unit(text: str) -> tuple[float, str] | None:
    """As they were typed; None for anything but a number with a unit."""
    text = tidy(text)
    if not re.match(_NUMBER, text) or plain_number(text := with_decimal_point(text)) is not None:
        return None
    return _split(text)


def _split(text: str) -> tuple[float, str] | None:
    match = _QUANTITY.fullmatch(text)
    return match and (float(match[1].lower().replace("d", "e")), match[2].strip())


def convert(value: float, given: str, unit: str) -> float:
    spelling = _standard_spelling(given)
    if spelling == unit:
        return value
    wrong = ValueError(f"the unit {given.strip()!r} cannot be converted to {unit}")
    if not _UNIT_TEXT.fullmatch(spelling):
        raise wrong
    registry = unit_registry()
    try:
        amount = registry.Quantity(value, spelling)
        if unit == "meV" and amount.check("[energy]/[substance]"):
            amount = amount / registry.avogadro_constant
        wavenumber = unit == "meV" and amount.check("1/[length]")
        result = amount.to(unit, "spectroscopy") if wavenumber else amount.to(unit)
    except Exception as error:  # Pint's parser raises many unrelated types.
        raise wrong from error
    # So that 100 ps and 1e-10 are the same input, to the bit.
    return float(f"{result.magnitude:.14g}")


def _standard_spelling(unit: str) -> str:
    spelling = re.sub(f"{INVERSE}$", "^-1", normalised(unit))
    spelling = re.sub(r"^(?:1? ?/ ?|per )", "1/", spelling)
    spelling = re.sub(r"(?<=m) ?(?:\^|\*\*)?[{(]?(-?[23])[})]?$", r"^\1", spelling)
    spelling = re.sub(r"( per | )mol(\^-1)?$", "/mol", spelling)
    # Symbols depend on their letter case, but names such as Hartree and Kelvin do not.
    spelling = re.sub(r"[^\W\d]{4,}", lambda name: name[0].lower(), spelling)
    return _EXACT_SPELLINGS.get(spelling) or _UNIT_SPELLINGS.get(spelling.lower(), spelling)


@cache
def unit_registry() -> Any:
    try:
        import pint

        return pint.UnitRegistry()
    except Exception as error:  # No ValueError, which callers would take for a bad unit.
        raise ImportError(
            f"converting units needs pint, which does not load ({type(error).__name__}: {error}); "
            "run `pip install --upgrade pint`"
        ) from error
