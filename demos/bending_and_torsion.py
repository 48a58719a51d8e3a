"""A shouldered shaft under bending and torsion, 90 degrees out of phase.

mpirun -n 2 python demos/bending_and_torsion.py
"""

from pathlib import Path

import fenicsplas as fp

steel = fp.Material(E=206e3, nu=0.3, sigma_y=280, C=[60e3, 8e3], D=[500, 40])
shaft = fp.create_part(Path(__file__).parents[1] / "geometries" / "shouldered_shaft.geo")
conditions = [
    fp.Boundary(on="thick_end", displacement=[0, 0, 0]),
    fp.Boundary(on="thin_end", moment=[0, 0, 220e3], channel="bending"),
    fp.Boundary(on="thin_end", moment=[260e3, 0, 0], channel="torque"),
]
elastic = fp.solve_elastic(shaft, steel, conditions)
loads = {
    "bending": fp.Load.cyclic(1, 3, shape="sine"),
    "torque": fp.Load.cyclic(1, 3, shape="sine", phase=90),
}

for method in ("neuber", "equilibrated"):
    corrector = fp.PlasticCorrector(elastic, steel, loads, method)
    fillet = corrector.hot_spots(1)[0]
    if shaft.mesh.comm.rank == 0:
        print(f"{method}: delta_p in the fillet = {fillet.delta_p:.4e}")

life = corrector.fatigue(
    fp.Fatigue(model="fatemi_socie", sigma_f=950, b=-0.09, epsilon_f=0.3, c=-0.5)
)
corrector.write("out/bending_and_torsion/results.xdmf", steps="peaks", functions=[life.life])
fp.plot.field(corrector, life.life, "out/bending_and_torsion/life.png")
if shaft.mesh.comm.rank == 0:
    print(f"life = {life.shortest:.4g} {life.unit}")
