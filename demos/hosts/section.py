"""Draws a DOLFINx vector field on the plane z = 1/2, to the file that ``-picture`` names."""

from pathlib import Path

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from demos.hosts.dolfinx_support import functionspace


def draw(fields: dict[str, fem.Function], title: str, default: str) -> None:
    """Each field's magnitude and direction, side by side. ``-picture none`` draws nothing."""
    path = PETSc.Options().getString("picture", default)
    if path == "none":
        return
    sections = {name: _section(field) for name, field in fields.items()}
    if PETSc.COMM_WORLD.rank:
        return
    from matplotlib.figure import Figure  # slow, and only one rank draws

    figure = Figure(figsize=(9, 4.2), layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(1, len(fields), squeeze=False)[0]
    for axes, (name, (x, y, u, v, w)) in zip(panels, sections.items(), strict=True):
        shades = axes.tricontourf(x, y, np.sqrt(u**2 + v**2 + w**2), 24)
        axes.quiver(x, y, u, v, color="white")
        axes.set(aspect="equal", title=name, xticks=[], yticks=[])
        figure.colorbar(shades, shrink=0.8)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
    print(f"drew {path}")


def _section(field: fem.Function) -> np.ndarray:
    """Rows of x, y and the three components, at the plane's vertices; on rank 0 alone."""
    mesh = field.function_space.mesh
    nodal = fem.Function(space := functionspace(mesh, ("Lagrange", 1, (3,))))
    nodal.interpolate(field)
    owned = space.dofmap.index_map.size_local
    points, values = space.tabulate_dof_coordinates(), nodal.x.array.real.reshape(-1, 3)
    rows = np.hstack([points[:, :2], values])[:owned][np.isclose(points[:owned, 2], 0.5)]
    return np.vstack(mesh.comm.gather(rows) or [rows]).T
