"""Find the stress among a file's arrays, by their names, and refuse to guess."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import finite_array
from fenicsplas.errors import InputError, error_context, unknown, warn
from fenicsplas.io.formats import ansys, calculix, med, vmap, vtk
from fenicsplas.io.formats.abaqus.report import read_report
from fenicsplas.io.formats.xdmf import results as xdmf
from fenicsplas.io.imported.content import Array, Content, Step
from fenicsplas.io.imported.table import read_stress_table
from fenicsplas.io.registry import format_of
from fenicsplas.io.text import check_file

_READERS = {
    ".frd": calculix.read_results,
    ".ccx": calculix.read_listing,
    ".rst": ansys.read_results,
    ".lis": ansys.read_listing,
    ".xdmf": xdmf.read_results,
    ".med": med.read_results,
    ".vmap": vmap.read_results,
} | dict.fromkeys((".vtk", ".vtu", ".pvtu", ".vtm", ".pvd"), vtk.read_results)
_MANDEL = ("xx", "yy", "zz", "yz", "xz", "xy")
_UNIT = re.compile(r"([ _]component)?\s*([(\[].*)?$", re.IGNORECASE)
_COMPONENT = re.compile(r"(.*?)[ _.:-]*([xyz]{2}|[123]{2}|[xyz]|(?<=:)[0-8])", re.IGNORECASE)
_NORMAL_STEMS = ("sigma", "sig", "s", "o", "normal stress", "\N{GREEK SMALL LETTER SIGMA}")
_SHEAR_STEMS = ("tau", "t", "shear stress", "\N{GREEK SMALL LETTER TAU}")
_STRESS = re.compile(
    r"stress|sig|sief|tau|spannung|cauchy|\N{GREEK SMALL LETTER SIGMA}|^s([\W_]|$)|^$",
    re.IGNORECASE,
)
_STRAIN = re.compile(r"strain|eps|^[lpein]?e([\W_]|$)", re.IGNORECASE)
_PLAIN = re.compile(r"\d+|(elastic[ _])?(stress|sigma|s)|values?", re.IGNORECASE)
_TEMPERATURE = re.compile(r"temp|^n?t\d*$", re.IGNORECASE)
_PLASTIC = re.compile(
    r"plastic.?strain|strain.plastic|^(pe|peeq|pemag|eppl|epeq|eqps)([\W_]|$)|epsp_", re.IGNORECASE
)
_MISES = re.compile(r"mises|seqv|equivalent.stress|(^|[\W_])s?vm($|[\W_])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Stresses:
    """The chosen stress.

    Attributes:
        mandel: Shape (n, 6). If the file has only von Mises values, a uniaxial stress of that size.
        is_tensor: False if the file has only von Mises values.
        center: Where the values lie: "Node", "Cell", or "Row" for the rows of a table.
        content: All that the file holds.
        step: The step that the stress was taken from.
        note: A sentence for the user on what was read, and how.
        name: The name of the field in the file.
    """

    mandel: Floats
    is_tensor: bool
    center: str
    content: Content
    step: Step
    note: str
    name: str


def read_content(path: Path, decimal: str | None = None) -> Content:
    """Read a result file of any kind. One of an unknown kind is tried as a table."""
    with error_context(path):
        check_file(path)
        kind = format_of(path)
        if not {"results", "table"} & set(kind.holds):
            raise InputError(f"is {kind.name}, which holds no stresses.")
        suffix = kind.suffixes[0]
        if suffix in _READERS:
            return _READERS[suffix](path)
        if suffix == ".rpt":
            return read_report(path, decimal)
        return read_stress_table(path, decimal)


def _component_of(name: str) -> str | None:
    """Return which component a name such as S12, SZX or sigma_yy stands for."""
    found = _COMPONENT.fullmatch(_UNIT.sub("", name))
    if found is None or (found[2].isdigit() and len(found[2]) == 1):
        return None
    letters = found[2].lower().translate(str.maketrans("123", "xyz"))
    return "".join(sorted(letters * (3 - len(letters))))


def fields_of(step: Step) -> dict[str, Array]:
    """Return a step's arrays by name. Columns such as S11, S22... are joined into one array S."""
    groups: dict[tuple[str, str], list[Array]] = {}
    for array in step.arrays:
        found = _COMPONENT.fullmatch(_UNIT.sub("", array.name)) if array.width == 1 else None
        if found is not None:
            groups.setdefault((found[1], array.center), []).append(array)
    for shear in [key for key in groups if key[0].lower() in _SHEAR_STEMS]:
        for normal in [key for key in groups if key[0].lower() in _NORMAL_STEMS][:1]:
            groups[normal] += groups.pop(shear)
    arrays = list(step.arrays)
    for (stem, center), members in groups.items():
        names = tuple(member.name for member in members)
        numbered = [name[-2:] for name in names] == [f":{i}" for i in range(len(names))]
        if (numbered and len(names) in (6, 9)) or any(
            len(set(_component_of(n) or "")) == 2 for n in names
        ):
            read = partial(_joined, members)
            arrays = [array for array in arrays if array not in members]
            arrays.append(
                Array(stem or "stress", center, len(names), read, () if numbered else names)
            )
    counts = Counter(array.name for array in arrays)
    return {f"{a.name}#{i}" if counts[a.name] > 1 else a.name: a for i, a in enumerate(arrays)}


def _joined(members: Sequence[Array]) -> Floats:
    return np.hstack([member.read() for member in members])


def candidates(fields: dict[str, Array]) -> list[str]:
    """Return the names of the fields that could be the stress.

    In order of preference: tensors named as a stress, von Mises values, any other tensors that are
    not named as a strain, and a file's only column.
    """
    tensorial = [
        name
        for name, array in fields.items()
        if (
            array.width in (4, 6, 9)
            or (sum(map(bool, map(_component_of, array.components))) > 2 and _STRESS.search(name))
        )
        and not _STRAIN.search(name)
    ]
    scalars = [
        name for name, array in fields.items() if array.width == 1 and not _STRAIN.search(name)
    ]
    lone = [name for name in scalars if len(fields) == 1 and _PLAIN.fullmatch(_UNIT.sub("", name))]
    named = [name for name in tensorial if _STRESS.search(name)]
    return named or [name for name in scalars if _MISES.search(name)] or tensorial or lone


def read_temperature(
    path: Path, field: str | None, step: int | None
) -> tuple[Content, str, Floats]:
    """Read a scalar field, by default the one that is named as a temperature.

    Returns the file's content, where the values lie ("Node", "Cell" or "Row"), and the values.
    """

    def scalars(fields: dict[str, Array]) -> list[str]:
        found = [name for name, array in fields.items() if array.width == 1]
        return [name for name in found if _TEMPERATURE.search(name)] or found * (len(fields) == 1)

    content = read_content(path)
    with error_context(path):
        name, _, array, values = _chosen(content, field, step, scalars, "temperature", "")
        if array.width != 1:
            raise InputError(f"{name} has {array.width} components, and a temperature has one.")
    return content, array.center, values


def _chosen(
    content: Content,
    field: str | None,
    step: int | None,
    likely: Callable[[dict[str, Array]], list[str]],
    kind: str,
    dashes: str,
) -> tuple[str, Step, Array, Floats]:
    """Select one field at one step, and return its name, its step, its array and its values.

    Without `field`, `likely` must name exactly one candidate. `kind` and `dashes` are for messages:
    the quantity that is sought, and the prefix of an option's name.
    """
    by_step = [(one, fields_of(one)) for one in content.steps]
    known = dict.fromkeys(name for _, fields in by_step for name in fields)
    options = list(dict.fromkeys(name for _, fields in by_step for name in likely(fields)))
    if field is not None and field not in known:
        raise unknown("field", field, known)
    if field is None and len(options) != 1:
        found = (
            f"several {kind} fields: {', '.join(options)}"
            if options
            else f"no field that is named as a {kind}. It has: {', '.join(known) or 'none'}"
        )
        raise InputError(f"holds {found}. Choose one with {dashes}field.")
    name = field or options[0]
    holding = [(one, fields[name]) for one, fields in by_step if name in fields]
    if (step is None and len(holding) > 1) or not -len(holding) <= (step or 0) < len(holding):
        listed = "; ".join(
            f"{i}: {one.title or 'the only one'}" for i, (one, _) in enumerate(holding[:50])
        )
        raise InputError(
            f"holds {name} at {len(holding)} step(s). Choose one with {dashes}step. {listed}."
        )
    chosen, array = holding[step or 0]
    values = finite_array(name, array.read())
    sizes = {
        "Node": len(content.points),
        "Cell": sum(len(cells) for _, cells in content.blocks),
    }
    if not len(values) or len(values) != sizes.get(
        array.center, len(values) * (array.center == "Row")
    ):
        raise InputError(
            f"{name} has {len(values)} values, which fit neither its nodes nor its cells."
        )
    return name, chosen, array, values


def read_stresses(
    path: Path,
    field: str | None,
    step: int | None,
    components: str | None,
    decimal: str | None,
    dashes: str = "",
) -> Stresses:
    """Read the stress of a file.

    Args:
        path: The file.
        field: The name of the stress field, where several could be meant.
        step: An index among the steps that hold the field, counted from 0; -1 is the last.
        components: The meaning of the field's columns, such as "xx,yy,zz,xy,yz,xz".
        decimal: A table's decimal mark.
        dashes: The prefix of an option's name in messages: "--" on the command line.
    """
    return stresses_in(read_content(path, decimal), path, field, step, components, dashes)


def plastic_field(step: Step) -> str | None:
    """Return the name of a plastic strain field that is not all zero, if a step has one."""
    for name, array in fields_of(step).items():
        with suppress(InputError):  # an unreadable field that nobody asked for is no error
            if _PLASTIC.search(name) and np.nan_to_num(array.read()).any():
                return name
    return None


def stresses_in(
    content: Content,
    path: Path,
    field: str | None,
    step: int | None,
    components: str | None,
    dashes: str,
) -> Stresses:
    """Do the same as `read_stresses`, on the content of a file that is already read."""
    with error_context(path):
        name, chosen, array, values = _chosen(content, field, step, candidates, "stress", dashes)
        mandel, how = _as_mandel(name, array, values, components)
    note = (
        f"Read the field {name} of {path.name}{f' ({chosen.title})' if chosen.title else ''}, "
        f"{how}."
    )
    return Stresses(mandel, array.width > 1, array.center, content, chosen, note, name)


def _as_mandel(name: str, array: Array, values: Floats, given: str | None) -> tuple[Floats, str]:
    """Return the values as Mandel vectors, and a phrase on how their columns were read."""
    mandel = np.zeros((len(values), 6))
    if array.width == 1:
        if values.min() < 0:
            raise InputError(
                f"the von Mises stress cannot be negative, but entry {values.argmin()} of {name} "
                f"is {values.min():g}."
            )
        mandel[:, 0] = values[:, 0]
        return mandel, "as von Mises values"
    stated = re.split(r"[\s,]+", given.strip()) if given else array.components
    if given and len(stated) == 6 < array.width != 9:
        stated = [*stated, *[""] * (array.width - len(stated))]  # six names for more columns
    tensorial = [i for i, one in enumerate(stated) if _component_of(one)]
    if len(stated) == array.width > len(tensorial) > 2:  # drop other columns, such as Mises
        stated, values = [stated[i] for i in tensorial], values[:, tensorial]
    axes = list(
        map(_component_of, stated if all(map(_component_of, stated)) or given else ())
    ) or _conventional_order(name, array, values)
    if len(axes) == 9 and not values[:, 4:].any() and values[:, 1:4].any():
        axes, values = ["xx", "xy", "xy", "yy"], values[:, :4]  # a 2 x 2 tensor, padded by dolfinx
    plane = {"xx", "yy", "xy"}
    if len(axes) != values.shape[1] or set(axes) not in (plane, {*plane, "zz"}, set(_MANDEL)):
        raise InputError(
            f"{name} has {array.width} components ({', '.join(stated) or 'unnamed'}), which make "
            "no stress tensor. Name them with --components, as in xx,yy,zz,xy,yz,xz."
        )
    for column, axis in enumerate(_MANDEL):
        copies = values[:, [found == axis for found in axes]]
        if copies.size:
            if np.ptp(copies, axis=1).max() > 1e-3 * np.abs(values).max():
                raise InputError(f"{name} is not symmetric in {axis}, so it is no Cauchy stress.")
            mandel[:, column] = copies.mean(axis=1) * tensors.SCALE[column]
    absent = [axis for axis in _MANDEL if axis not in axes]
    return mandel, f"as {', '.join(map(str, axes))}" + (
        f"; {', '.join(absent)} are zero" if absent else ""
    )


def _conventional_order(name: str, array: Array, values: Floats) -> list[str | None]:
    """Return the components that unnamed columns stand for by convention, or [] if ambiguous."""
    if array.width == 9:
        return ["".join(sorted(i + j)) for i in "xyz" for j in "xyz"]
    order = array.order if array.width == 6 else ("xx", "yy", "zz", "xy")
    if array.width == 4 and np.array_equal(values[:, 1], values[:, 2]):
        if not values[:, 1].any() and values[:, 3].any():
            return []  # the fourth column could be yy or xy
        order = ("xx", "xy", "xy", "yy")
    if array.width in (4, 6):
        warn(
            f"the components of {name} have no names, and are read as {','.join(order)}. Set "
            "--components to change or confirm that."
        )
    return list(order)
