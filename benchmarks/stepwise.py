"""The paper's appendix A in vectorised NumPy: an implicit step for each value of the load.

It shares no code with fenicsplas. The back stress is recalled by dp, as its rate equation says.
"""

import numpy as np

import fenicsplas as fp


class _Points:
    """The paper's scalars at each point, for one Voce and one Chaboche term.

    The suffix `_o` marks a value at the last reversal of the load, as in the paper.
    """

    def __init__(self, von_mises: np.ndarray, material: fp.Material) -> None:
        self.von_mises = von_mises
        self.material = material
        self.s, self.e_p, self.x, self.p = np.zeros((4, len(von_mises)))
        self.dissipation, self.plastic_work = np.zeros((2, len(von_mises)))
        self.f = 0.0
        self.direction = 0.0
        self._mark_reversal()

    def _mark_reversal(self) -> None:
        self.f_o = self.f
        self.s_o = self.s.copy()
        self.e_p_o = self.e_p.copy()

    def _trial(self, rows: np.ndarray | slice, d_e_p: np.ndarray | float) -> tuple[np.ndarray, ...]:
        """Return the yield function, s, x and p after a plastic increment."""
        material, stress = self.material, self.von_mises[rows]
        moved = self.e_p[rows] + d_e_p - self.e_p_o[rows]
        root = np.sqrt(moved**2 + 4 * (self.f - self.f_o) ** 2)
        s = self.s_o[rows] + (self.direction * root - moved) / 2
        dp = np.abs(d_e_p) * stress / (3 * material.mu)
        x = (self.x[rows] + 2 / 3 * material.C * d_e_p) / (1 + material.D * dp)
        p = self.p[rows] + dp
        radius = material.sigma_y - material.Q * np.expm1(-material.b * p)
        return np.abs(s - x / (2 * material.mu)) * stress - radius, s, x, p

    def step_to(self, f: float) -> None:
        """Take one implicit step, by Newton's method with a finite-difference slope."""
        if (f - self.f) * self.direction < 0:
            self._mark_reversal()
        if f != self.f:
            self.direction = np.sign(f - self.f)
        self.f = f

        excess, self.s, _, _ = self._trial(slice(None), 0.0)
        rows = np.flatnonzero(excess > 0)
        excess = excess[rows]
        increment = np.zeros(len(rows))
        nudge = 1e-7 * self.direction
        while np.abs(excess).max(initial=0) > 1e-8 * self.material.sigma_y:
            slope = (self._trial(rows, increment + nudge)[0] - excess) / nudge
            increment -= excess / slope
            excess = self._trial(rows, increment)[0]
        _, self.s[rows], self.x[rows], self.p[rows] = self._trial(rows, increment)
        self.e_p[rows] += increment
        self._add_energies(rows, increment)

    def _add_energies(self, rows: np.ndarray, increment: np.ndarray) -> None:
        material, stress = self.material, self.von_mises[rows]
        strain = increment * stress / (3 * material.mu)
        back_stress = self.x[rows] * stress / (2 * material.mu)
        isotropic = material.Q * np.expm1(-material.b * self.p[rows]) ** 2 / 2
        kinematic = material.D * back_stress**2 / (2 * material.C)
        self.dissipation[rows] += (material.sigma_y + isotropic + kinematic) * np.abs(strain)
        self.plastic_work[rows] += self.s[rows] * stress * strain


def stepwise(
    von_mises: np.ndarray, material: fp.Material, values: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the scalars at the end of a history."""
    points = _Points(von_mises, material)
    for f in values:
        points.step_to(f)
    names = ["s", "e_p", "x", "p", "dissipation", "plastic_work"]
    return {name: getattr(points, name) for name in names}
