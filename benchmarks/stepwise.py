"""The paper's appendix A in vectorised NumPy: an implicit step for each value of the load.

It shares no code with fenicsplas. The back stress is recalled by dp, as its rate equation says.
"""

import numpy as np

import fenicsplas as fp


def stepwise(
    von_mises: np.ndarray, material: fp.Material, values: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the scalars at the end of a history, for one Voce and one Chaboche term."""
    mu, m = material.mu, material
    s, e_p, x, p, s_o, e_p_o, dissipation, work = np.zeros((8, len(von_mises)))
    f_o = last = direction = 0.0
    for f in values:
        if (f - last) * direction < 0:
            f_o, s_o, e_p_o = last, s.copy(), e_p.copy()
        direction, last = np.sign(f - last) or direction, f

        def after(rows, d_e_p, f=f, f_o=f_o, s_o=s_o, e_p_o=e_p_o, d=direction):  # noqa: ANN001, ANN202
            """Return the yield function, s, x and p after a plastic increment."""
            stress, moved = von_mises[rows], e_p[rows] + d_e_p - e_p_o[rows]
            new_s = s_o[rows] + (d * np.sqrt(moved**2 + 4 * (f - f_o) ** 2) - moved) / 2
            dp = np.abs(d_e_p) * stress / (3 * mu)
            new_x, new_p = (x[rows] + 2 / 3 * m.C * d_e_p) / (1 + m.D * dp), p[rows] + dp
            radius = m.sigma_y - m.Q * np.expm1(-m.b * new_p)
            return np.abs(new_s - new_x / (2 * mu)) * stress - radius, new_s, new_x, new_p

        excess, s, _, _ = after(slice(None), 0.0)
        rows = np.flatnonzero(excess > 0)
        increment, excess = np.zeros(len(rows)), excess[rows]
        while np.abs(excess).max(initial=0) > 1e-8 * m.sigma_y:
            slope = (after(rows, increment + 1e-7 * direction)[0] - excess) / (1e-7 * direction)
            increment -= excess / slope
            excess = after(rows, increment)[0]
        _, s[rows], x[rows], p[rows] = after(rows, increment)
        e_p[rows] += increment
        stress = von_mises[rows]
        strain, X = increment * stress / (3 * mu), x[rows] * stress / (2 * mu)
        stored = m.Q * np.expm1(-m.b * p[rows]) ** 2 / 2 + m.D * X**2 / (2 * m.C)
        dissipation[rows] += (m.sigma_y + stored) * np.abs(strain)
        work[rows] += s[rows] * stress * strain
    return {"s": s, "e_p": e_p, "x": x, "p": p, "dissipation": dissipation, "plastic_work": work}
