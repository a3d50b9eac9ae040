"""What people call their columns: patterns for names in lower case, with _ between words."""

import re

AXES = {axis: rf"(?:(?:pos|position|r|com|coord)_?)?{axis}(?:_(?:pos|coord))?" for axis in "xyz"}
SITE = (
    r"[ijabmn]|from|to|source|target|first|second|no|nr|number|(?:id|index|idx|ind|site|seg|segment"
    r"|mol|molecule|chromo|chromophore)(?:_?(?:id|index))?_?[12ijabmn]?"
)
_THING = r"site|seg|segment|mol|molecule|chromo|chromophore|res|residue|node"
# Of a column that names each row's site, the likeliest first.
IDENTIFIERS = (
    rf"(?:(?:{_THING})_?)?ids?|identifier",
    rf"(?:{_THING})(?:_?(?:index|idx|number|no|nr))?",
    r"index|idx|ind|no|nr|number|unnamed_0",
)
SECOND = r"[jbn]|to|target|second|.*[2jb]"
TYPE = r"phase|(?:site_)?type|domain|kind"
KIND = rf"{TYPE}|label|species|name"
DIPOLES = {
    axis: rf"(?:mu|μ|tdm|(?:transition_)?dipoles?(?:_moment)?)(?:_?{axis}|\[{k}\])(?:_debye|_d)?"
    for k, axis in enumerate("xyz")
}
OFFSETS = {
    name: rf"(?:n|t|d|image|offset|cell|shift)_?[{name}{k}]|(?:n|i|image|offset|cell|shift)_?{axis}"
    for k, name, axis in zip("123", "abc", "xyz", strict=True)
}

_LEVEL = r"(?:e_?|energy_|site_)?{}s?(?:_(?:energy|energies|levels?))?"
ENERGY = r"e|(?:site_?|on_?site_)?energ(?:y|ies)|e_?site|eps|epsilon"
HOMO, LUMO = _LEVEL.format("homo"), _LEVEL.format("lumo")
IONISATION = r"ip|ie|ioni[sz]ation(?:_(?:energy|energies|potentials?))?"
AFFINITY = r"ea|(?:electron_)?affinit(?:y|ies)"

COUPLING = (
    r"(?:electronic_)?couplings?(?:_.*)?|transfer(?:_.*)?|[jvht]_?(?:ij|ab|eff)|v|ti"
    r"|j_abs|abs_j"
)
SQUARED_COUPLING = (
    rf"(?:{COUPLING}|j)_?(?:2|sq|squared?)(?:_[ehst])?|(?:squared|square_of)_(?:{COUPLING}|j)"
)
_SPREAD = r"sigma|σ|sig|std|stdev|stddev|std_dev|sd|var|variance|fluct[a-z]*"
_OF_COUPLING = r"[jvt](?:_?(?:ij|ab|eff))?|couplings?"
FLUCTUATION = (
    rf"(?:{_SPREAD})(?:_?(?:{_OF_COUPLING}))?|(?:{_OF_COUPLING})_?(?:{_SPREAD})|(?:delta_?|δ|d)j"
    r"|dynamic(?:al)?_disorder"
)

FREQUENCY = r"e|(?:mode_)?energy|(?:hbar_?)?(?:omega|w|ω)|nu|ν|freq|frequency|frequencies"
REORGANISATION = r"(?:lambda|λ)(?:_.*)?|reorg.*"
HUANG_RHYS = r"(?:s_)?(?:huang_?rhys|hr)(?:_.*)?|s|s_[ijk]"
WIDTH = r"width|sigma|σ|broadening"
FULL_WIDTH = r"fwhm"
DENSITY = r"[js]|(?:spectral_)?density"
OTHER = r"r|r_?ij|(?:com_)?dist(?:ance)?|separation|d[xyz]|rates?|k_?ij|charges?|mass"

_KNOWN = re.compile("|".join((
    *AXES.values(), SITE, KIND, ENERGY, HOMO, LUMO, IONISATION, AFFINITY, COUPLING,
    SQUARED_COUPLING, FREQUENCY, REORGANISATION, HUANG_RHYS, WIDTH, FULL_WIDTH, DENSITY, OTHER,
    FLUCTUATION, *DIPOLES.values(), *OFFSETS.values(), *IDENTIFIERS,
)))  # fmt: skip
# Names that keep their space in a header whose columns are also separated by spaces.
TWO_WORDS = re.compile(
    r"\b(?:site|on-?site|mode|homo|lumo|reorgani[sz]ation|ioni[sz]ation) "
    r"(?:energy|energies|levels?|potential|type)(?![a-z])|electron affinity|transfer integrals?"
    r"|electric field|carrier density|(?:hole|electron) mobility|mobility error"
    r"|electronic couplings?|spectral density|huang[ -]rhys(?: factors?)?",
    re.IGNORECASE,
)


def is_known(name: str) -> bool:
    return bool(_KNOWN.fullmatch(name))
