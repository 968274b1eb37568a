"""Measured values at the edge of the view, by local quadratic regression.

A kernel's mean there is that of places further in, which would bias a fit by a tenth. A local polynomial has
no such bias (Fan and Gijbels, Local Polynomial Modelling and Its Applications, 1996).
"""

import numpy as np
from scipy.spatial import KDTree

from ..discretisation.directions import tangent_frames
from ..measured.fields import SmoothedFields
from ..surfaces.mesh.normals import dot

# In widths of the smoothing, which suit a mean. A quadratic can afford more.
_BANDWIDTH = 1.25
_NEIGHBOURS, _MOST_NEIGHBOURS = 80, 320
# An estimate with so many times the variance of one point is an extrapolation.
_MOST_VARIANCE, _RIDGE = 4, 1e-6


def at_edge(
    fields: SmoothedFields, frame: range, values: np.ndarray, nodes: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """The recording's (points, k) `values` at some nodes. The kernel's `means` stay where points are few."""
    recording, mesh = fields.recording, fields.linear_mesh
    rows = recording.rows(frame)
    is_known = np.isfinite(values[rows, 0])
    points, values = recording.points[rows][is_known], values[rows][is_known]
    if not len(points):
        return means
    targets, normals = mesh.surface.points[nodes], mesh.normals[mesh.places[nodes]]
    count = min(_NEIGHBOURS * len(frame), _MOST_NEIGHBOURS, len(points))
    distances, near = KDTree(points).query(targets, range(1, count + 1))
    width = _BANDWIDTH * max(fields.width, fields.spacing)
    # The far side of a thin shape is near in space alone.
    is_facing = dot(mesh.normals[mesh.places[recording.nodes[rows][is_known]]][near], normals[:, None]) > 0
    weights = np.exp(-((distances / width) ** 2) / 2) * is_facing
    x, y = np.moveaxis((points[near] - targets[:, None]) @ tangent_frames(normals) / width, 2, 0)
    powers = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=1)
    weighted = powers * weights[:, None]
    shares = (np.linalg.inv(weighted @ powers.mT + _RIDGE * np.eye(powers.shape[1]))[:, :1] @ weighted)[:, 0]
    trust = 1 / (1 + (np.sum(shares**2, axis=1) / _MOST_VARIANCE) ** 4)
    return means + np.einsum("n,np,npk->nk", trust, shares, values[near] - means[:, None])
