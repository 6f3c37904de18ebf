"""What the command prints."""

from __future__ import annotations

from ..api import Result
from ..ksp import describe_error
from ..support.deferred import PETSc
from ..support.matrices import Owner, nonzeros
from .diagnosis import Diagnosis, iterations

_MOST_VALUES = 10  # that fit on a line


def solved(
    A: PETSc.Mat, b: PETSc.Vec, result: Result, known: PETSc.Vec | None, seconds: float
) -> str:
    reasons = vars(PETSc.KSP.ConvergedReason)
    name = next(key for key, value in reasons.items() if key.isupper() and value == result.reason)
    lines = {"matrix": _shape(A.getSize(), nonzeros(A))}
    if result.form:
        lines |= {"form": result.form, "kernel dimension": str(result.kernel_dimension)}
        lines["factor"] = f"{'made' if result.factored else 'none'}, as {result.factor_reason}"
    lines["result"] = f"{'converged' if result.converged else 'not converged'} ({name})"
    lines["iterations"] = str(result.iterations)
    lines["estimated error"] = describe_error(result.error)
    lines["time"] = f"{seconds:.3g} s"
    with Owner() as own:
        r = own(A.createVecLeft())
        A.mult(result.x, r)
        lines["relative residual"] = _distance(r, b)
        if known is not None:
            lines["relative error"] = _distance(own(result.x.copy()), known)
    return _table(lines)


def diagnosed(found: Diagnosis) -> str:
    lines = {"shape": _shape(found.shape, found.nonzeros), "form": found.form}
    kind = "columns" if found.form == "columns" else "rows"
    if found.zero_rows:
        lines[f"zero {kind}"] = str(found.zero_rows)
    lines["smallest singular values"] = _spectrum(found)
    place, ratio = found.gap
    lines["gap"] = f"a factor of {ratio:.3g} after {place}" if ratio >= 3 else "none"
    lines["kernel dimension"] = f"{found.kernel_dimension} ({' + '.join(found.sources) or 'none'})"
    if found.null_dimension:
        lines["exact null vectors"] = str(found.null_dimension)
    lines[f"most dependent {kind}"] = " ".join(map(str, found.rows)) + " (counted from 0)"
    for name, slowest in ("without", found.slowest_plain), ("with", found.slowest):
        lines[f"rate {name} kernel"] = (
            f"1 - {slowest:.1e} per sweep; up to {iterations(slowest):.3g} KaCG iterations for 1e-8"
        ) + " in the rows form" * (not found.as_given)
    lines["factor"] = found.factor
    lines["decisions"] = "; ".join(map(str, found.decisions))
    helps = found.slowest > 4 * found.slowest_plain or found.null_dimension
    lines["options"] = "-ksp_type python -ksp_python_type kakz_petsc.KaCG"
    if found.as_given:
        kernel = "detect" if helps else "none"
        lines["options"] += f" -pc_kacd_form {found.form} -pc_kacd_kernel {kernel}"
        if found.saturated:
            lines["options"] += f" -pc_kacd_kernel_size {found.saturated}"
    return _table(lines)


def _spectrum(found: Diagnosis) -> str:
    """All the values if they are few; else the first, and those on each side of the gap."""
    words = [f"{value:.2e}" for value in found.singular_values]
    if len(words) <= _MOST_VALUES:
        return " ".join(words)
    zeros, gap = found.null_dimension, found.gap[0]
    shown = {zeros, zeros + 1, gap - 2, gap - 1, gap, gap + 1, len(words) - 1}
    parts, last = [f"0 ({zeros} times)"] * bool(zeros), zeros - 1
    for place in sorted(shown & set(range(zeros, len(words)))):
        skipped = place - last - 1
        parts += [f"... {skipped} more ..."] if skipped > 1 else words[last + 1 : place]
        parts.append(words[place])
        last = place
    return " ".join(parts)


def _shape(shape: tuple[int, int], count: int) -> str:
    return f"{shape[0]} x {shape[1]}, {count} nonzeros"


def _distance(value: PETSc.Vec, reference: PETSc.Vec) -> str:
    value.axpy(-1, reference)
    return f"{value.norm() / (reference.norm() or 1):.2e}"


def _table(lines: dict[str, str]) -> str:
    width = max(map(len, lines)) + 2
    return "".join(f"{key + ':':{width}}{text}\n" for key, text in lines.items())
