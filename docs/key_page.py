"""Write docs/keys.md: each key's unit, default and range from the code, and its meaning.

python docs/key_page.py
"""

import dataclasses
import itertools
import re
from pathlib import Path

from ruamel.yaml import YAML

from dkmc_hpc import Settings
from dkmc_hpc.inputs.rules import Choice, PerAxis, Real, Whole
from dkmc_hpc.study import KNOWN_KEYS, MATERIALS, unit_of_key

HERE = Path(__file__).parent
TOP = """\
# Input keys

<!-- Written by key_page.py, from the code and key_meanings.yaml. Edit those. -->

This page lists every key. A bare number has the unit that is given here, and
[text may carry its own](input.md#write-it).
"""


def spelt_out(pattern):
    """`{a,b}_c` stands for a_c and b_c. Each comes with the words that it chose."""
    parts = re.split(r"\{(.*?)\}", pattern)
    for words in itertools.product(*(part.split(",") for part in parts[1::2])):
        yield "".join(itertools.chain(*zip(parts[::2], (*words, ""), strict=True))), words


def facts(name, stated):
    """The table of meanings states a default or a unit only where no field holds it."""
    kinds = (Settings, *MATERIALS.values())
    field = next((f for kind in kinds for f in dataclasses.fields(kind) if f.name == name), None)
    rule = field.metadata["rule"] if field else None
    each = rule.rule if isinstance(rule, PerAxis) else rule
    own = None if field is None else field.default
    own = f"{own:g}" if isinstance(own, float | int) else own and f"`{own}`"
    if not (default := stated.get("default", own)):
        raise ValueError(f"{name} has no default, so key_meanings.yaml must say what happens")
    found = [f"Unit: {unit}"] if (unit := stated.get("unit", unit_of_key(name))) else []
    found.append("Required" if default == "required" else f"Default: {default}")
    if isinstance(each, Real | Whole):
        found.append(f"Range: {each.low:g} to {each.high:g}")
    elif isinstance(each, Choice):
        found.append("Values: " + ", ".join(f"`{option}`" for option in each.options))
    return ". ".join(found) + "."


def page():
    lines, listed = [TOP], []
    for title, keys in YAML(typ="safe").load(HERE / "key_meanings.yaml").items():
        lines.append(f"## {title}\n")
        for pattern, entry in keys.items():
            stated = {"is": entry} if isinstance(entry, str) else entry
            for name, words in spelt_out(pattern):
                listed.append(name)
                lines.append(
                    f"### `{name}`\n\n{stated['is'].format(*words)} {facts(name, stated)}\n"
                )
    if sorted(listed) != sorted(KNOWN_KEYS.values()):
        raise ValueError(f"key_meanings.yaml differs in {set(listed) ^ set(KNOWN_KEYS.values())}")
    return "\n".join(lines)


if __name__ == "__main__":
    (HERE / "keys.md").write_text(page(), encoding="utf-8")
