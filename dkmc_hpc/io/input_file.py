"""Read a flat YAML input into a `Study`, with the files that its keys name, and write one again."""

import dataclasses
import hashlib
import io
import os
import re
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedSeq
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from dkmc_hpc.arrays import plain
from dkmc_hpc.errors import InputError, noting, refuse_all
from dkmc_hpc.inputs.carriers import CARRIER
from dkmc_hpc.inputs.numbers import plain_number
from dkmc_hpc.io.tables.readings import Choices, cut_of, segments_of, unit_nm
from dkmc_hpc.io.text import decode, read_bytes
from dkmc_hpc.study import (
    READING_KEYS,
    Study,
    bad_values,
    default_keys,
    expand_sweep,
    kind_of_material,
    standard_key,
    with_its_file,
)

if TYPE_CHECKING:
    from dkmc_hpc.io.tables.readings import Reading

LARGEST_INPUT = 2**20
DEEPEST_NESTING = 5
# Keys whose maps hold names that the user chose.
NAMED_PARTS = ("site_types", "segments")
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "“": '"', "”": '"', "‘": "'", "’": "'"})

LARGEST_FILE = 2**31
# Each key's module has read_<key>(data, reading). Most inputs name no file, and import none.
READERS = {
    "site_energies": "tables.energy_files",
    "morphology": "structures.morphology_files",
    **dict.fromkeys(("pair_couplings", "hamiltonian"), "structures.coupling_files"),
    **dict.fromkeys(("spectral_density", "bath_modes"), "tables.fixed_columns"),
}


def read_study(path: Path, overrides: Sequence[str] = ()) -> Study:
    """Paths in the file are relative to it; paths in KEY=VALUE overrides, to the working folder."""
    text = decode(read_bytes(path, LARGEST_INPUT), path)
    faults: list[str] = []
    keys = _parse(text, str(path), faults)
    folders = dict.fromkeys(keys, path.parent)
    for override in overrides:
        name, equals, value = override.partition("=")
        if not equals:
            raise InputError(f"--set {override}: expected KEY=VALUE")
        if (key := _known_key(name, faults)) is None:
            continue
        changed = _parse(f"{key}: {value}", f"--set {override}", faults)
        keys |= changed
        folders |= dict.fromkeys(changed, Path())
        if isinstance(keys.get("sweep"), dict):
            keys["sweep"].pop(key, None)
        text = text.rstrip("\n") + "\n# --set " + " ".join(override.split("\n")) + "\n"
    written = {name: _with_paths(name, value, folders[name]) for name, value in keys.items()}
    sweep = keys.pop("sweep", None)
    if faults:
        refuse_all(faults + bad_values({n: v for n, v in keys.items() if not reader_of(n)}))
    swept = sweep if isinstance(sweep, dict) else {}
    given = {name: value for name, value in (keys | swept).items() if value is not None}
    types = swept.get("site_types") or keys.get("site_types")
    has_types = types is not None and "fraction" not in str(types).lower()
    has_types |= hasattr(kind_of_material(keys, swept), "donor_type")
    files = DataFiles(_carrier(keys, swept), given, has_types)
    morphology = swept.get("morphology") or keys.get("morphology")
    for name in READING_KEYS:
        if keys.get(name) is not None and morphology is None:
            raise InputError(f"{name}: is not supported without a morphology")
    files.choose(keys, folders)
    files.load_all(keys, swept, folders)
    notes = tuple(note for reading in files.readings for note in reading.notes)
    sources = {key: each[0].path.name for key, each in files.sources.items() if len(each) == 1}
    if (in_columns := files.keys_in_columns()) and "pair_couplings" in sources:
        sources["dynamic_disorder"] = f"column sigma_J of {sources['pair_couplings']}"
    with noting(lambda: notes):
        try:
            study = expand_sweep(keys, {} if sweep is None else sweep, in_columns)
        except InputError as error:
            raise InputError(with_its_file(str(error), sources)) from None
    accounts = tuple(dict.fromkeys(reading.account() for reading in files.readings))
    return dataclasses.replace(
        study,
        text=text,
        files=files.hashes,
        accounts=accounts,
        notes=notes,
        sources=sources,
        written=written,
    )


def _with_paths(name: str, value: Any, folder: Path) -> Any:
    """A copy, in which the name of a file is its Path."""
    if isinstance(value, dict):
        return {
            key: _with_paths(key if name == "sweep" else "", v, folder) for key, v in value.items()
        }
    if isinstance(value, list):
        return [_with_paths(name, each, folder) for each in value]
    is_name = isinstance(value, str) and plain_number(value) is None
    if is_name and (reader_of(name) or name == "topology") and located(value, folder).is_file():
        return located(value, folder).resolve()
    return value


def _carrier(keys: dict[str, Any], sweep: dict[str, Any]) -> str | None:
    """Whose energies the files should give."""
    if not hasattr(kind := kind_of_material(keys, sweep), "carrier"):
        return kind.process.replace("_", " ")
    if "carrier" in sweep:
        return "a sweep over carrier"
    try:
        return None if keys.get("carrier") is None else CARRIER(keys["carrier"])
    except ValueError as error:
        raise InputError(f"carrier: {error}") from None


def _known_key(typed: str, faults: list[str]) -> str | None:
    try:
        return standard_key(typed)
    except InputError as error:
        faults.append(str(error))
        return None


def _parse(text: str, origin: str, faults: list[str]) -> dict[str, Any]:
    """Scalars stay text, for each key's own rule to read. Bad keys are added to `faults`."""
    text = textwrap.dedent(text.translate(_TYPOGRAPHY).expandtabs(4))
    text = re.sub(r"(?m)^( *\w+ *):(?=\S)", r"\1: ", text)
    try:
        root = YAML(typ="safe", pure=True).compose(text)
    except (YAMLError, RecursionError) as error:
        raise InputError(f"{origin}{_explain(error, text)}") from None
    if not isinstance(root, MappingNode):
        raise InputError(f"{origin}: expected lines of the form `key: value`")
    keys: dict[str, Any] = _value(root, 0, faults)
    return keys


def _explain(error: Exception, text: str) -> str:
    mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
    problem = getattr(error, "problem", None) or str(error).split("\n")[0]
    lines = text.split("\n")
    suspects = [k for k, line in enumerate(lines) if re.match(r"[^\s#:-][^:]*$", line)]
    if suspects:
        return f", line {suspects[0] + 1}: expected `key: value`, got {lines[suspects[0]]!r}"
    if mark is None or mark.line >= len(lines):
        return f": not valid YAML: {problem}"
    return f", line {mark.line + 1} ({lines[mark.line].strip()!r}): not valid YAML: {problem}"


def _value(node: Node, depth: int, faults: list[str], owner: str = "input") -> Any:
    if depth > DEEPEST_NESTING or (node.anchor and not isinstance(node.value, str)):
        raise InputError(f"{owner}: lists and maps cannot be anchored, or nested this deeply")
    if isinstance(node, SequenceNode):
        return [_value(item, depth + 1, faults, owner) for item in node.value]
    if not isinstance(node, MappingNode):
        if node.value == "" and depth == 1:
            faults.append(f"{owner}: has no value; give one, or remove the key")
            return None
        return None if str(node.tag).endswith(":null") else node.value
    keys: dict[str, Any] = {}
    for name_node, value_node in node.value:
        line = name_node.start_mark.line + 1
        if depth and owner not in ("sweep", *NAMED_PARTS):
            raise InputError(f"{owner}: cannot hold other keys (line {line})")
        is_free, typed = owner in NAMED_PARTS, str(name_node.value)
        if (name := typed if is_free else _known_key(typed, faults)) in keys:
            faults.append(f"{name}: duplicate key, given again on line {line}")
        elif name is not None:
            keys[name] = _value(value_node, depth + 1, faults, owner if is_free else name)
    return keys


def input_text(study: Study, changes: Mapping[str, Any], folder: Path) -> str:
    """Its input with these keys changed, for a file in `folder`. None leaves a key out.

    Data that were given in Python have no file. Their keys are left empty, which a run refuses.
    """
    keys = dict(study.written)
    if not keys:
        given = study.points[0].keys()
        defaults = default_keys(given["process"])
        keys = {name: v for name, v in given.items() if plain(v) != plain(defaults.get(name))}
    keys = {name: value for name, value in (keys | dict(changes)).items() if value is not None}
    YAML().dump(_spelled(keys, folder.resolve()), text := io.StringIO())
    return text.getvalue()


def _spelled(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return os.path.relpath(value, folder)
    if isinstance(value, dict):
        return {name: _spelled(each, folder) for name, each in value.items()}
    if isinstance(value, list | tuple) and not hasattr(value, "stored"):
        (line := CommentedSeq(_spelled(each, folder) for each in value)).fa.set_flow_style()
        return line
    if isinstance(value, str):
        # A number that is held as text would be quoted.
        for kind in (int, float):
            with suppress(ValueError):
                if str(kind(value)) == value:
                    return kind(value)
        return value
    return value if isinstance(value, int) else float(value) if isinstance(value, float) else None


def reader_of(key: str) -> str | None:
    """Its name in READERS, if the key can name a file."""
    kind = re.sub("^(electron|hole|exciton)_", "", key)
    return kind if kind in READERS else None


def located(name: str, folder: Path) -> Path:
    path = folder / Path(name).expanduser()
    return folder / name.replace("\\", "/") if not path.exists() and "\\" in name else path


@dataclass
class DataFiles:
    """The fields are as for a Reading."""

    carrier: str | None
    keys: Mapping[str, Any]
    has_types: bool = False
    choices: Choices = Choices()

    def __post_init__(self) -> None:
        self.hashes: dict[str, str] = {}
        self.readings: list[Reading] = []
        self.sources: dict[str, list[Reading]] = {}

    def choose(self, keys: dict[str, Any], folders: dict[str, Path]) -> None:
        """Take out of `keys` those that say how to read a morphology."""
        topology, segments, frames, length, unit = (keys.pop(name, None) for name in READING_KEYS)
        if not isinstance(topology, str | None):
            raise InputError("topology: expected the name of one file")
        file = self._file("topology", topology, folders["topology"]) if topology else None
        self.choices = Choices(file, segments_of(segments), frames, cut_of(length), unit_nm(unit))

    def load_all(
        self, keys: dict[str, Any], swept: dict[str, Any], folders: dict[str, Path]
    ) -> None:
        """In place. The morphology comes first, since other tables refer to its sites."""
        for name in sorted({**keys, **swept}, key=lambda name: name != "morphology"):
            if name in keys:
                keys[name] = self._load(name, keys[name], folders[name])
            if isinstance(swept.get(name), list):
                swept[name] = [self._load(name, each, folders["sweep"]) for each in swept[name]]
        for reading in self.sources.get("pair_couplings", ()):
            if reading.first is not None:
                keys["first_site_index"] = reading.first

    def keys_in_columns(self) -> dict[str, list[dict[str, Any]]]:
        """By the key that names them: the further keys that each of its files gives."""
        readings = self.sources.get("pair_couplings", ())
        if all(reading.spreads is None for reading in readings):
            return {}
        return {"pair_couplings": [{"dynamic_disorder": each.spreads} for each in readings]}

    def _load(self, name: str, value: Any, folder: Path) -> Any:
        """The data behind a key's value, if that is a path (relative to `folder`)."""
        if name == "morphology" and _lists_files(value):
            films = [self._load(name, each, folder) for each in value]
            return [f for film in films for f in (film if isinstance(film, list) else [film])]
        if (kind := reader_of(name)) is None or not isinstance(value, str):
            return value
        from dkmc_hpc.io.tables.readings import Reading

        read = getattr(import_module(f"dkmc_hpc.io.{READERS[kind]}"), f"read_{kind}")
        path, data = self._file(name, value, folder)
        of_sites = tuple(self.sources.get("morphology", ()))
        reading = Reading(path, self.carrier, self.keys, self.has_types, self.choices, of_sites)
        self.readings.append(reading)
        self.sources.setdefault(name, []).append(reading)
        try:
            return read(data, reading)
        except ValueError as error:
            if str(error).startswith(tuple(f"{key}: " for key in READING_KEYS)):
                raise
            cause = str(error).removeprefix(name + ": ")
            if str(path) not in cause:
                cause = f"{path}: {cause}"
            raise InputError(f"{name}: {cause}") from None

    def _file(self, name: str, value: str, folder: Path) -> tuple[Path, bytes]:
        path = located(value, folder)
        try:
            data = read_bytes(path, LARGEST_FILE)
        except ValueError as error:
            raise InputError(f"{name}: {error}") from None
        self.hashes[value] = hashlib.sha256(data).hexdigest()
        return path, data


def _lists_files(value: Any) -> bool:
    names = value if isinstance(value, list) and value else [None]
    return all(isinstance(name, str) and plain_number(name) is None for name in names)
