"""Files of a solid's coordinates."""

import numpy as np
import scipy.io
import scipy.sparse as sp
from helpers import matrix
from reading import MPI, cases, refused, saved

from kakz_petsc.command.files import read_points

POINTS = np.array([[0, 0.5], [2, 1], [-1, 3]])
READ = {
    "text": "0 0.5\n2 1\n-1 3\n",
    "a header, numbers and names": "Nodes\nid,x,y,name\n1,0,0.5,foot\n2,2,1,knee\n3,-1,3,hip\n",
    "decimal commas": "x;y\r\n0;0,5\r\n2;1\r\n-1;3\r\n",
    "NumPy": saved(np.save, POINTS),
    "Matrix Market": saved(scipy.io.mmwrite, POINTS),
    "MATLAB": saved(scipy.io.savemat, {"p": POINTS}),
}
REFUSED = {
    "too many": ("0 0\n1 0\n0 1\n1 1\n", "4 points cannot be the nodes of 6 unknowns"),
    "transposed": (saved(np.save, np.ones((3, 5))), "3 x 5 numbers"),
    "ragged": ("0 0\n1\n0 1\n", "equally many"),
    "a slip": ("0 0\n1 O\n0 1\n", "line 2"),
    "NaN": ("0 0\n1 nan\n0 1\n", "(?i)nan"),
}


def points_in(path):
    points, width = read_points(path, matrix(sp.identity(6)))
    return np.concatenate(MPI.allgather(points)), width


@cases("content", READ)
def test_each_unknown_gets_its_nodes_point(save, content):
    points, width = points_in(save(content))
    np.testing.assert_array_equal(points, np.repeat(POINTS, 2, axis=0))
    assert width == 2


@cases("content, cause", REFUSED)
def test_refusals(save, content, cause):
    refused(points_in, save(content), cause)
