"""A cluster of pores under 20 cycles at 80 % of yield, and the fatigue life that it leaves.

mpirun -n 2 python demos/porous_cyclic.py
"""

from pathlib import Path

import fenicsplas as fp

pores = Path(__file__).parents[1] / "geometries" / "pore_cluster.csv"
material = fp.Material.named("steel")
elastic = fp.solve_specimen(fp.PorousSpecimen(pores=pores), material)
corrector = fp.PlasticCorrector(elastic, material, fp.Load.cyclic(0.8, 20), "equilibrated")

life = corrector.fatigue(fp.Fatigue(model="swt", sigma_f=600, b=-0.1, epsilon_f=0.3, c=-0.5))
corrector.write("out/porous_cyclic/results.xdmf", ["p", "delta_p", "stress"], functions=[life.life])
fp.plot.field(corrector, life.life, "out/porous_cyclic/life.png")

spots = corrector.hot_spots(3, life=life, separation=0.5, nominal_stress=elastic.nominal_stress)
if corrector.mesh.comm.rank == 0:
    for spot in spots:
        print(
            f"Kt = {spot.stress_concentration:.3f}, delta_p = {spot.delta_p:.4e}, "
            f"life = {spot.life:.4e} cycles"
        )
