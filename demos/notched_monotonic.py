"""The paper's notched bar, pulled to 155 % of first yield, by all four methods.

mpirun -n 2 python demos/notched_monotonic.py
"""

import fenicsplas as fp

material = fp.Material.named("steel")
elastic = fp.solve_specimen(fp.NotchedSpecimen(), material)
load = fp.Load.monotonic(1.55)

for method in ("neuber", "glinka", "equilibrated", "reference"):
    corrector = fp.PlasticCorrector(elastic, material, load, method)
    root = corrector.hot_spots(1)[0]
    if corrector.mesh.comm.rank == 0:
        print(f"{method}: p at the notch root = {root.delta_p:.4e}")

corrector.write("out/notched_monotonic/results.xdmf")
fp.plot.field(corrector, "von_mises", "out/notched_monotonic/von_mises.png")
