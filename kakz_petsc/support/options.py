"""The options database: reading, checking and -help."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from . import native
from .deferred import PETSc
from .errors import InputError, warn

WIDEST_KERNEL = 2048

_INNER = re.compile(r"(kernel|coarse)_(\w+_)?(ksp|pc|mat|mg)_")
_REPORTING = re.compile(r"converged_reason|monitor(_short|_true_residual)?")
_NESTED = re.compile(r"(^|_)(sub|redundant|telescope|fieldsplit|mg)_")
_OPTION = re.compile(r"(?<!\S)-([A-Za-z_]\S*)((?: +(?!-[A-Za-z_])\S+)*)")
_MARKER = "kakz_pushed_prefix"
_listed: set[str] = set()


class Option(NamedTuple):
    name: str
    parse: Callable[[str], Any]
    accepts: Callable[[Any], bool]
    expected: str
    purpose: str
    choices: tuple[str, ...] = ()


def _choice(name: str, words: tuple[str, ...], purpose: str) -> Option:
    return Option(name, str.lower, words.__contains__, f"one of {', '.join(words)}", purpose, words)


@dataclass
class Settings:
    """SymKaCD's options."""

    form: str = "auto"
    omega: float = 1.0
    kernel: str = "auto"
    kernel_size: int = 128
    factor: str = "auto"
    factor_memory: float | None = None
    prefix: str = ""
    own_solver: bool = False
    """Whether one of our solvers is in charge, which can give up a form that was a guess."""
    solver: str = ""
    """The name of that solver, or the type of PETSc's own, once it is known."""
    diagnosing: bool = False
    """Whether no solve will follow."""
    named: frozenset[str] = frozenset()
    """The options that the user has set."""
    wanted_modes: float = 0.0
    """Modes of less energy norm than this get aggregates, even if sweeps would do for `cg`."""
    inner: dict[str, str | None] = field(default_factory=dict)
    """The inner solvers' options, by full name: some hosts delete them before set-up."""

    @property
    def correcting(self) -> bool:
        return self.kernel != "none"

    @property
    def uses_given_kernel(self) -> bool:
        """Whether an attached kernel is to be used."""
        return self.kernel in ("auto", "given")

    @property
    def searching(self) -> bool:
        return self.kernel in ("auto", "detect")

    @property
    def forces_search(self) -> bool:
        """Whether to search at any cost."""
        return self.kernel == "detect"

    @property
    def decides_at_set_up(self) -> bool:
        """PETSc's own solvers cannot have their preconditioner change in a solve."""
        return self.diagnosing or not self.own_solver

    @property
    def why_no_factor(self) -> str | None:
        """What in these options rules a factor out, if anything does."""
        if self.factor != "auto":
            return "-pc_kacd_factor is never" if self.factor == "never" else None
        if not self.searching:
            return f"-pc_kacd_kernel is {self.kernel}"
        return "this is a multigrid smoother" if self.is_smoother else None

    @property
    def is_smoother(self) -> bool:
        """Whether this is the smoother on a level of one of PETSc's multigrids."""
        return "mg_levels_" in self.prefix

    def inner_options(self, role: str) -> dict[str, str | None]:
        stem = f"{self.prefix}{role}_"
        return {key: value for key, value in self.inner.items() if key.startswith(stem)}


PC_OPTIONS = (
    _choice(
        "form", ("auto", "rows", "gram", "columns", "square", "saddle"), "The operator to sweep"
    ),
    Option("omega", float, lambda w: 0 < w < 2, "a number in (0, 2)", "Relaxation"),
    _choice("kernel", ("auto", "given", "detect", "none"), "Where the kernel comes from"),
    Option(
        "kernel_size",
        int,
        lambda k: 0 <= k <= WIDEST_KERNEL,
        f"a whole number from 0 to {WIDEST_KERNEL}",
        "The most vectors that detection keeps",
    ),
    _choice("factor", ("auto", "never", "always"), "When to use a sparse factorisation"),
    Option(
        "factor_memory",
        float,
        lambda megabytes: megabytes >= 0,
        "a number of megabytes",
        "The most memory that a factor may take on each rank",
    ),
)
KSP_OPTIONS = (
    Option(
        "error_tol",
        float,
        lambda e: 0 <= e < 1,
        "a number in [0, 1)",
        "The estimated error to stop at",
    ),
)
KAACD_OPTIONS = (
    Option("rho", float, lambda r: 0 <= r <= 1, "a number in [0, 1]", "Convexity parameter"),
    Option("gamma0", float, lambda g: 0 < g < 1e100, "a positive number", "First scaling factor"),
)
OPTION_NAMES = {
    option.name: stem + option.name
    for stem, options in (
        ("pc_kacd_", PC_OPTIONS),
        ("ksp_kacd_", KSP_OPTIONS),
        ("ksp_kaacd_", KAACD_OPTIONS),
    )
    for option in options
}
"""The full name of each, by its short one."""
CHOICES = sorted({word for option in PC_OPTIONS for word in option.choices})


def is_nested(solver: PETSc.Object) -> bool:
    """Whether it has one of PETSc's prefixes for a solver within a preconditioner."""
    return bool(_NESTED.search(solver.getOptionsPrefix() or ""))


def _help(owner: PETSc.Object, key: str, line: str) -> None:
    """Once only, though both a solver and its preconditioner may read the option."""
    if key not in _listed:
        _listed.add(key)
        if owner.comm.rank == 0:
            PETSc.Sys.Print(f"  {line}", comm=PETSc.COMM_SELF)


def read(owner: PETSc.Object, stem: str, options: tuple[Option, ...], target: object) -> set[str]:
    """Set `target`'s attributes from the options `-<prefix><stem><name>`: all of them, or none.

    Returns the names that were there. Any other name with that stem gets a warning.
    """
    database = PETSc.Options()
    for key, complaint in _unknown(owner, stem).items():
        database.hasName(key)  # so that it is not reported again, as unused
        warn(complaint, owner.comm)
    values = {}
    for option in options:
        key = f"{owner.getOptionsPrefix() or ''}{stem}{option.name}"
        if database.hasName("help"):
            now = getattr(target, option.name)
            line = f"-{key} <{'automatic' if now is None else now}>: {option.purpose}"
            _help(owner, key, f"{line} ({option.expected})")
        if database.hasName(key):
            text = database.getString(key, "")
            try:
                values[option.name] = option.parse(text)
                accepted = option.accepts(values[option.name])
            except ValueError:
                accepted = False
            if not accepted:
                raise InputError(f"-{key} must be {option.expected}, not '{text}'")
    vars(target).update(values)
    return set(values)


def read_settings(pc: PETSc.PC, settings: Settings) -> None:
    for complaint in _unknown(pc, "pc_kacd_").values():
        raise InputError(complaint)
    settings.named |= read(pc, "pc_kacd_", PC_OPTIONS, settings)
    settings.prefix = f"{pc.getOptionsPrefix() or ''}pc_kacd_"
    stems = (f"{settings.prefix}kernel_", f"{settings.prefix}coarse_")
    database = PETSc.Options()
    if database.hasName("help"):
        for stem in stems:
            _help(pc, stem, f"-{stem}ksp_*, -{stem}pc_*: Inner solver of a large sparse subspace")
    for name, value in _beginning_with(settings.prefix).items():
        if _INNER.match(name):
            settings.inner[settings.prefix + name] = value or None


def is_monitored(solver: PETSc.Object) -> bool:
    """Whether the options have the solver report its progress, or its end, on standard output."""
    found = _beginning_with(f"{solver.getOptionsPrefix() or ''}ksp_")
    return any(_REPORTING.fullmatch(name) and not value for name, value in found.items())


def has_option(solver: PETSc.Object, stem: str) -> bool:
    """Whether the name of one of the solver's options begins so."""
    return bool(_beginning_with(f"{solver.getOptionsPrefix() or ''}{stem}"))


def all_options() -> dict[str, str]:
    """Names without their dash, and values. None of them is marked as used."""
    return {name: value.strip() for name, value in _OPTION.findall(native.options_text())}


def _beginning_with(stem: str) -> dict[str, str]:
    """By the rest of the name, in lower case, which PETSc ignores."""
    lowered = {name.lower(): value for name, value in all_options().items()}
    stem = stem.lower()
    return {name[len(stem) :]: value for name, value in lowered.items() if name.startswith(stem)}


def _unknown(owner: PETSc.Object, stem: str) -> dict[str, str]:
    """What to say of each option that has this stem of ours, but no meaning."""
    prefix, complaints = owner.getOptionsPrefix() or "", {}
    for name in _beginning_with(prefix + stem):
        inner = stem == "pc_kacd_" and _INNER.match(name)
        if not inner and stem + name != OPTION_NAMES.get(name):
            meant = difflib.get_close_matches(name, OPTION_NAMES, 1)
            hint = f"; did you mean -{prefix}{OPTION_NAMES[meant[0]]}?" if meant else ""
            complaints[prefix + stem + name] = f"unknown option -{prefix}{stem}{name}{hint}"
    return complaints


@contextmanager
def inserted(options: Mapping[str, Any]) -> Iterator[None]:
    """Have these options in the database for a while, except those that are there already."""
    database = PETSc.Options()
    present = {key.lower() for key in all_options()}
    added = list({key.lower(): key for key in options if key.lower() not in present}.values())
    try:
        with _without_pushed_prefixes(database):
            for key in added:
                database.setValue(key, options[key])
        yield
    finally:
        with _without_pushed_prefixes(database):
            for key in added:
                database.delValue(key)


@contextmanager
def _without_pushed_prefixes(database: PETSc.Options) -> Iterator[None]:
    """PETSc puts them before the names that it is given, but not before those that it looks up."""
    prefixes = [_pushed_prefix(database)]
    while prefixes[-1]:
        database.prefixPop()
        prefixes.append(_pushed_prefix(database))
    try:
        yield
    finally:
        while len(prefixes) > 1:
            outer = prefixes.pop()
            database.prefixPush(prefixes[-1].removeprefix(outer))


def _pushed_prefix(database: PETSc.Options) -> str:
    """All that are pushed, joined. PETSc tells only by the name under which it stores an option."""
    database.setValue(_MARKER, None)
    name = _MARKER
    if not database.hasName(name):
        name = next(name for name in all_options() if name.endswith(_MARKER))
    for key in name, _MARKER:  # whether or not this release deletes under the prefix
        database.delValue(key)
    return name.removesuffix(_MARKER)
