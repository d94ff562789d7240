"""A dictionary and two solvers, which own-method.yaml uses. The solvers need scikit-learn."""

import numpy as np
from sklearn.linear_model import lasso_path, orthogonal_mp

from flowblocks import OwnDictionary, Solver, param


class FaultAtoms(OwnDictionary):
    """Harmonics that swell or drift, and the decaying offset of a fault current."""

    def atoms(self, time, nominal):
        turns = nominal * time[:, None]
        harmonics = np.exp(2j * np.pi * turns * np.arange(1, 14))
        return np.hstack([harmonics, turns * harmonics, turns**2 * harmonics[:, :1]])

    def disturbances(self, time, nominal):
        return np.exp(-time[:, None] / np.geomspace(0.01, 1, 20))


class SklearnOmp(Solver):
    """The orthogonal matching pursuit of scikit-learn."""

    columns: int = param(12, "How many it chooses.", min=1)

    def solve(self, measurements, matrix, atoms):
        return orthogonal_mp(matrix @ atoms, measurements, n_nonzero_coefs=self.columns)


class Lasso(Solver):
    """Least squares with a penalty on the sum of the coefficients' sizes."""

    alpha: float = param(1e-4, "The penalty.", above=0)

    def solve(self, measurements, matrix, atoms):
        _, path, _ = lasso_path(self.sensed, measurements, alphas=[self.alpha], max_iter=100_000)
        return path[:, 0]
