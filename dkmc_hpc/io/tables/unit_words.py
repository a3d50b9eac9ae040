"""Find the units that a header, a title or a comment names."""

import re
from dataclasses import dataclass

from dkmc_hpc.spec.numbers import INVERSE, normalised

_ENERGY = (
    rf"(?:[mk]?eV|(?:milli-?)?electron[- ]?volts?|cm{INVERSE}|(?:1 ?)?/ ?cm(?!{INVERSE})"
    r"|wavenumbers?|(?:milli)?hartrees?|(?-i:m?Ha|Eh|Ry)|rydbergs?|THz|joules?"
    r"|k(?:J|cal)(?: ?/ ?| per | )mol(?:\^?-1)?)(?:(?:\^|\*\*)?2)?"
)
_LENGTH = r"[npuμ]m|(?-i:Å)|ang|[aå]ngstr(?:o|ö|oe)ms?|bohrs?|(?:nano|micro|pico)?met(?:er|re)s?"
# Atomic, or arbitrary: of either kind, and never converted.
_VAGUE = r"a\.u\.?|(?-i:au)|atomic units|arb(?:\.|itrary) units"
# These letters are units only where nothing else makes sense.
_WEAK_LENGTH, _WEAK_ENERGY = r"(?-i:A|m|cm)", r"(?-i:K|J|kT|kBT)|kelvin"
_ANY = f"{_ENERGY}|{_LENGTH}|{_VAGUE}"

_SUBJECT = (
    r"energy|energies|levels?|homos?|lumos?|couplings?|integrals?|values|units?|positions?"
    r"|hamiltonian|matrix|coordinates?|lengths|distances|xyz|[xyze]"
)
_INTRODUCTION = re.compile(
    rf"\b(?:{_SUBJECT})\W*(?:(?:are|is|all|given) )*(?:in (?:units of )?|[:=(\[/] ?)$",
    re.IGNORECASE,
)
_FILLER = re.compile(rf"\b(?:{_SUBJECT}|all|and|are|in|site)\b|\W", re.IGNORECASE)
_MENTION = re.compile(
    rf"(?<![^\W\d])(?:(?P<energy>{_ENERGY})|(?P<length>{_LENGTH})|(?P<vague>{_VAGUE})"
    rf"|(?P<weak_length>{_WEAK_LENGTH})|(?P<weak_energy>{_WEAK_ENERGY}))(?!\w)",
    re.IGNORECASE,
)
UNIT = re.compile(rf"(?<!\w)(?:{_ANY})(?!\w)", re.IGNORECASE)
UNIT_OR_LETTER = re.compile(f"{_ANY}|{_WEAK_LENGTH}", re.IGNORECASE)


@dataclass(frozen=True)
class Mention:
    """`kind` is energy, length or vague. A line `declares` a unit if it says, as `energies in eV`
    does, that the data have it; `sigma = 0.1 eV` does not."""

    unit: str
    kind: str
    declares: bool


def units_named(line: str) -> list[Mention]:
    text = normalised(line).replace("_", " ")
    only_units = not _FILLER.sub("", _MENTION.sub("", text))
    found = []
    for match in _MENTION.finditer(text):
        kind = str(match.lastgroup)
        introduced = bool(_INTRODUCTION.search(text[: match.start()]))
        has_own_value = bool(re.match(r"[)\]]? ?[:=]? ?-?\d", text[match.end() :]))
        if introduced or not kind.startswith("weak") or (only_units and kind == "weak_length"):
            declares = only_units or (introduced and not has_own_value)
            found.append(Mention(match[0].strip(), kind.removeprefix("weak_"), declares))
    return found
