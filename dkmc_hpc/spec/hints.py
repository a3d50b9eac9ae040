"""What to say of a key that is not known."""

import difflib
import re
from collections.abc import Mapping

_USUAL_NAMES = {"temperature": "T", "sigma": "disorder", "j": "electronic_coupling"}
_FLUCTUATION = re.compile(r"dynamic|fluctuat|non_?local|peierls|^(sigma|σ)_?[jtv]$")
_REORGANISATION = re.compile(r"reorg|lambda|λ")


def hint_for(word: str, known: Mapping[str, str], likeness: float = 0.4) -> str:
    """To follow `unknown key`. `known` has each key's spelling, by its lower case."""
    names = {**known, **{n: key for n, key in _USUAL_NAMES.items() if key.lower() in known}}
    nearest = difflib.get_close_matches(word, names, n=1, cutoff=likeness)
    return physical_hint(word) or (f"; did you mean {names[nearest[0]]}?" if nearest else "")


def physical_hint(word: str) -> str:
    """Where the nearest spelling would be another quantity, such as twice the lambda."""
    if _FLUCTUATION.search(word):
        return (
            "; dynamic_disorder is the sigma_J of couplings that fluctuate in time, and "
            "dynamic_disorder_temperature the T at which it was found. coupling_disorder is a "
            "spread of couplings that stay fixed"
        )
    if _REORGANISATION.search(word):
        particle = "".join(re.findall("^(?:electron|hole)_", word))
        return (
            f"; give {particle}marcus_reorganisation_energy for Marcus's lambda of a hop, as from "
            f"the four-point method, or {particle}bath_reorganisation_energy for the relaxation "
            "energy of one molecule, which is half of that"
        )
    return ""
