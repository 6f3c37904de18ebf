"""What a DOLFINx function space knows about its matrix. DOLFINx is imported only when called."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from .attach import set_coarse_space, set_kernel
from .kernel.coordinates import centre_of, motions_about
from .support import blocks
from .support.deferred import Array, PETSc
from .support.errors import InputError, require
from .support.matrices import Owner, from_local_rows, local_rows, null_space

# By Basix's family: how much higher the degree of the potentials is, and whether those are edge
# elements in 3D. They are nodal otherwise.
_POTENTIALS = {"N1E": (0, False), "N2E": (1, False), "RT": (0, True), "BDM": (1, True)}
_ROUNDING = 1e-10  # of the largest entry of an element's operator; smaller ones are zeros


def attach(A: PETSc.Mat, V: Any) -> None:
    """Attach to A what its function space knows. Collective; A need not be assembled yet.

    A vector field, alone or within a mixed space, gets its rigid motions as A's near-null space.
    Nédélec, Raviart-Thomas and BDM elements of any degree get the discrete gradient or curl as
    the kernel, and the interpolation of nodal vector fields as the coarse space. A scalar field
    needs nothing.

    Parameters
    ----------
    A
        A matrix that DOLFINx has made, such as ``problem.A``.
    V
        Its function space, or the list of them for a block or nest matrix.
    """
    spaces = list(V) if isinstance(V, Sequence) else [V]
    if not (isinstance(A, PETSc.Mat) and A):
        raise InputError(f"A must be a PETSc Mat, not {type(A).__name__}")
    for space in spaces:
        if not hasattr(space, "dofmap"):
            raise InputError(f"V must be a function space, not {type(space).__name__}")
        if len(space.component()):
            raise InputError("V must be the whole space of the matrix, not a subspace of it")
    owned, rows = sum(map(_owned, spaces)), A.getLocalSize()
    message = f"V has {owned} unknowns on a rank where the matrix is {rows[0]} x {rows[1]}"
    require(A.comm.tompi4py(), rows == (owned, owned), message)
    with Owner() as own:
        if len(spaces) == 1 and (potentials := _potentials(spaces[0])):
            set_kernel(A, own(_derivative(potentials, spaces[0])))
            set_coarse_space(A, own(_nodal_interpolation(spaces[0])))
        elif motions := null_space(_motions(spaces), A.comm, own):
            A.setNearNullSpace(motions)
            A.stateIncrease()  # so that a preconditioner that is already set up looks again


def _owned(V: Any) -> int:
    return int(V.dofmap.index_map.size_local * V.dofmap.index_map_bs)


def _motions(spaces: list[Any]) -> Array:
    """All vector fields share the columns. The blocks of a matrix follow each other on a rank."""
    starts = np.cumsum([0, *map(_owned, spaces)])
    motions = blocks.zeros(starts[-1], 6)
    centre = centre_of(spaces[0].mesh.comm, spaces[0].mesh.geometry.x)
    for V, start in zip(spaces, starts, strict=False):
        for field in _vector_fields(V):
            field, places = field.collapse() if field is not V else (V, None)
            values = _motions_of_a_field(field, centre)
            places = np.arange(len(values)) if places is None else np.ravel(places).astype(int)
            mine = places < _owned(V)
            motions[start + places[mine], : values.shape[1]] = values[mine]
    return motions


def _vector_fields(V: Any) -> Iterator[Any]:
    shape = tuple(V.element.value_shape) if not _is_mixed(V) else None
    if shape is None:
        for i in range(V.num_sub_spaces):
            yield from _vector_fields(V.sub(i))
    elif shape == (V.mesh.geometry.dim,) and V.element.basix_element.map_type.name == "identity":
        yield V


def _is_mixed(V: Any) -> bool:
    """A blocked element has subspaces too, but one Basix element for all of them."""
    try:
        return V.element.basix_element is None
    except RuntimeError:
        return True


def _motions_of_a_field(V: Any, centre: Array) -> Array:
    """On this rank's unknowns, and its ghosts."""
    from dolfinx import fem

    dimension = V.mesh.geometry.dim

    def at(points: Array) -> Array:
        each = np.repeat(points, dimension, axis=0)
        return motions_about(centre, each, np.arange(len(each)) % dimension, dimension)

    if V.element.interpolation_ident and V.dofmap.index_map_bs == dimension:
        return at(V.tabulate_dof_coordinates())
    # Some unknowns are moments, or belong to bubbles.
    field, columns = fem.Function(V), []
    for column in range(dimension * (dimension + 1) // 2):
        field.interpolate(lambda x, c=column: at(x.T)[:, c].reshape(-1, dimension).T.copy())
        columns.append(field.x.array.copy())
    return np.column_stack(columns)


def _potentials(V: Any) -> Any:
    """The space whose derivatives are the kernel of V's curl or divergence, if V has either."""
    if _is_mixed(V) or V.num_sub_spaces:
        return None
    element = V.element.basix_element
    if element.family.name not in _POTENTIALS or element.discontinuous:
        return None
    higher, edges = _POTENTIALS[element.family.name]
    edges = edges and V.mesh.topology.dim == 3
    simplex = element.cell_type.name in ("triangle", "tetrahedron")
    nodal, edge = ("Lagrange", "N1curl") if simplex else ("S", "AAE") if higher else ("Q", "NCE")
    return _space(V, edge if edges else nodal, element.degree + higher)


def _space(like: Any, family: str, degree: int, vector: bool = False) -> Any:
    from dolfinx import fem

    if hasattr(fem, "functionspace"):
        shape = [(like.mesh.geometry.dim,)] * vector
        return fem.functionspace(like.mesh, (family, degree, *shape))
    return (fem.VectorFunctionSpace if vector else fem.FunctionSpace)(like.mesh, (family, degree))


def _derivative(source: Any, target: Any) -> PETSc.Mat:
    """The discrete gradient or curl. DOLFINx has no curl in 2D, nor any in its older releases.

    The Piola maps commute with these, so cells differ only in how their edges and faces are turned.
    """
    reference = _reference_derivative(source.element.basix_element, target.element.basix_element)
    target.mesh.topology.create_entity_permutations()
    rows, columns = (_cell_unknowns(V, V.element.space_dimension) for V in (target, source))
    turns, kinds = np.unique(target.mesh.topology.get_cell_permutation_info(), return_inverse=True)
    operators = np.zeros((len(turns), *reference.shape))
    for operator, turn in zip(operators, turns, strict=True):
        first, last = (_transformation(V, turn).T for V in (source, target))
        operator[:] = np.linalg.solve(last, reference @ first)
    operators[abs(operators) < _ROUNDING * abs(reference).max()] = 0
    # Any cell of a row has the whole row.
    places = np.empty(rows.max(initial=-1) + 1, np.int64)
    places[rows.ravel()] = np.arange(rows.size)
    cells, local = np.divmod(places[: _owned(target)], rows.shape[1])
    values, numbering = operators[kinds[cells], local], source.dofmap.index_map
    numbers = np.concatenate([np.arange(*numbering.local_range), numbering.ghosts])
    row, entry = np.nonzero(values)
    matrix = sp.csr_matrix(
        (values[row, entry], (row, numbers[columns[cells[row], entry]])),
        (len(cells), numbering.size_global),
    )
    return from_local_rows(matrix, target.mesh.comm, numbering.size_local)


def _reference_derivative(source: Any, target: Any) -> Array:
    # By axis, point, basis function and component.
    slopes = np.asarray(source.tabulate(1, target.points))[1:]
    if slopes.shape[-1] == 3:
        planes = (1, 2), (2, 0), (0, 1)
        field = np.array([slopes[i, ..., j] - slopes[j, ..., i] for i, j in planes])
    elif target.map_type.name == "covariantPiola":
        field = slopes[..., 0]
    else:
        field = np.array([slopes[1, ..., 0], -slopes[0, ..., 0]])
    return np.asarray(target.interpolation_matrix) @ field.reshape(-1, source.dim)


def _cell_unknowns(V: Any, width: int) -> Array:
    table = V.dofmap.list
    return np.reshape(getattr(table, "array", table), (-1, width))


def _transformation(V: Any, turn: int) -> Array:
    """From the reference cell's basis functions to those of a cell that is turned so."""
    element, size = V.element, V.element.space_dimension
    matrix = np.eye(size)
    if not element.needs_dof_transformations:  # they are permutations, which the dofmap has made
        return matrix
    if hasattr(element, "T_apply"):
        element.T_apply(matrix.reshape(-1), np.array([turn], np.uint32), size)
    else:
        element.apply_dof_transformation(matrix.reshape(-1), turn, size)
    return matrix


def _nodal_interpolation(V: Any) -> PETSc.Mat:
    """Without its stored zeros, and with the components as the block size of its columns."""
    import dolfinx.fem.petsc

    nodal = _space(V, "Lagrange", 1, vector=True)
    with Owner() as own:
        if hasattr(dolfinx.fem.petsc, "interpolation_matrix"):
            matrix = own(dolfinx.fem.petsc.interpolation_matrix(nodal, V))
        else:
            matrix = own(
                dolfinx.cpp.fem.petsc.interpolation_matrix(nodal._cpp_object, V._cpp_object)
            )
        matrix.assemble()
        rows = local_rows(matrix)
    rows.eliminate_zeros()
    return from_local_rows(rows, V.mesh.comm, _owned(nodal), V.mesh.geometry.dim)
