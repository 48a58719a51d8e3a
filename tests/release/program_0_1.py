"""A user's program, written against release 0.1: every public name, argument, command and option.

Each part yields its figures, and runs in an empty folder. `figures_0_1.json` holds those of the
release. Nothing here may be changed to suit a later release.
"""

from mpi4py import MPI  # isort: skip

import contextlib
import io
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
from dolfinx import fem, mesh
from release.recording import command, raised, size

import fenicsplas as fp

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
STEEL = fp.Material(E=200e3, nu=0.3, sigma_y=100, Q=100, b=10, C=40e3, D=400)
LOAD = fp.Load.cyclic(amplitude=1.0, cycles=2, mean=0.2, steps_per_cycle=8)
CURVE = {"sigma_f": 900, "b": -0.1, "epsilon_f": 0.3, "c": -0.5}
STEP_FIELDS = ["p", "von_mises", "stress", "strain", "plastic_strain", "back_stress"]
OTHER_FIELDS = ["delta_p", "dissipation", "plastic_work", "elastic_von_mises", "displacement"]
B = fp.Boundary


def write_tension_test():
    p = np.linspace(0, 0.02, 40)
    stress = np.append(np.linspace(0, 90, 10), 100 + 100 * -np.expm1(-400 * p))
    strain = stress / 2e5 + np.append(np.zeros(10), p)
    np.savetxt("test.csv", np.c_[stress, 100 * strain], delimiter=";", header="a;b", comments="")
    return strain, stress


def materials():
    yield "named", fp.Material.named(name="AlSi7Mg0.3").constants()
    yield "moduli", [STEEL.mu, STEEL.bulk_modulus, STEEL.fit_error]
    yield "curves", [STEEL.monotonic_stress(p=0.01), STEEL.cyclic_stress(amplitude=0.002)]
    yield "positional", fp.Material(2e5, 0.3, 90, [5, 6], [1, 2], [3e4], [200], fit_error=1).Q
    for curve, read in (("cyclic", "cyclic_stress"), ("monotonic", "monotonic_stress")):
        handbook = fp.Material.from_ramberg_osgood(
            E=206e3, nu=0.3, K=1184, n=0.187, curve=curve, terms=8, max_plastic_strain=0.02
        )
        yield f"handbook {curve}", getattr(handbook, read)([1e-4, 1e-2])
        yield f"handbook {curve} fits", handbook.fit_error < 0.01
        yield f"handbook {curve} again", fp.Material(**handbook.constants()) == handbook
    strain, stress = write_tension_test()
    fitted = fp.fit_material(
        records=[(strain, stress)], back_stresses=1, voce_terms=0, nu=0.2, E=2e5
    )
    yield "fitted", [fitted.sigma_y, fitted.C, fitted.D, fitted.nu, fitted.fit_error < 1e-3]


def loads():
    Path("load.csv").write_text("a title\ntime;force\n0;1,5\n1;-0,5\n2;1\n3;-1,25\n")
    read = fp.Load.read(path="load.csv", column="force", scale=2, decimal=",", skip=1, sheet=None)
    made = {
        "listed": fp.Load(values=[0, 1, -1], times=[0, 2, 3]),
        "monotonic": fp.Load.monotonic(peak=1.5, steps=3),
        "cyclic": LOAD,
        "read": read.repeat(count=2),
    }
    for name, load in made.items():
        yield name, [load.values, load.times, load.peak, load.turning_points, len(load)]
    loops = fp.rainflow(values=[-2, 1, -3, 5, -1, 3, -4, 4, -2], repeating=False)
    yield "rainflow", [loops.first, loops.second, loops.cycles]


def arrays():
    names = ["s", "e", "e_p", "x", "p", "von_mises", "delta_p", "dissipation", "plastic_work"]
    states = {
        "neuber": fp.correct([90.0, 250.0, 400.0], STEEL, LOAD),
        "glinka": fp.correct(
            von_mises=[250.0],
            material=STEEL,
            load=LOAD,
            steps=[2, -1],
            rule="glinka",
            memory=False,
            cycle=1,
            table=True,
        ),
    }
    for rule, state in states.items():
        yield rule, {name: getattr(state, name) for name in [*names, "elastic_von_mises"]}
    yield "state", isinstance(state, fp.State)
    process = fp.GaussianSurrogate(
        material=STEEL,
        load=LOAD,
        quantity="p",
        samples=40,
        max_ratio=5,
        step=-1,
        cycle=None,
        rule="neuber",
        memory=True,
    )
    mean, std = process.predict(np.array([50.0, 300.0]), return_std=True)
    yield "process", [mean, std.shape, process.threshold, process.max_stress, process.error < 0.01]


def cantilever():
    domain = mesh.create_box(
        MPI.COMM_WORLD, [[0, 0, 0], [4, 1, 1]], [4, 2, 2], mesh.CellType.hexahedron
    )
    cells = np.arange(16, dtype=np.int32)
    domain.topology.create_connectivity(3, 3)
    halves = (mesh.compute_midpoints(domain, 3, cells)[:, 0] > 2).astype(np.int32)
    tags = mesh.meshtags(domain, 3, cells, halves)
    both = {0: STEEL, 1: fp.Material(150e3, 0.25, 120, C=5e3)}
    elastic = fp.solve_elastic(
        part=domain,
        material=both,
        boundaries=[
            B(on=lambda x: np.isclose(x[0], 0), displacement=lambda x: 0 * x),
            B(on={"x": "max"}, uy=0.012, uz=0.002, traction=[5, 0, 0]),
            B(on={"x": [1, 3], "y": 1}, pressure=0.5, force=[0, 0, 0.3]),
            B(body_force=[0.1, 0, 0]),
        ],
        degree=2,
        model=None,
        cell_tags=tags,
        petsc_options={"ksp_rtol": 1e-10},
        cache=False,
    )
    return elastic, both, tags


def correctors():
    elastic, both, tags = cantilever()
    yield "elastic", [size(elastic.u.x.array), len(elastic.bcs), elastic.reused]
    yield "part", [elastic.part.names, elastic.nominal_stress]
    made = {}
    for method in ("neuber", "glinka", "equilibrated", "reference"):
        corrector = made[method] = fp.PlasticCorrector(
            u=elastic.u,
            material=both,
            load=LOAD,
            method=method,
            bcs=elastic.bcs,
            cell_tags=tags,
            model=None,
            memory=True,
            keep=[2, 8],
            substeps=8,
            tolerance=1e-6,
            petsc_options={"ksp_rtol": 1e-10},
            progress=False,
        )
        found = {name: size(corrector.values(name, 2)) for name in STEP_FIELDS}
        found |= {name: size(corrector.values(name=name, step=-1)) for name in OTHER_FIELDS}
        found["first cycle"] = size(corrector.values("delta_p", cycle=1))
        found["projected_stress"] = size(corrector.values("projected_stress", 2))
        found["xi"] = [corrector.values(name).shape for name in ("xi", "xi_rel")]
        for space in ("points", "cells", "nodes"):
            function = corrector.field(name="p", step=8, cycle=None, space=space)
            found[space] = size(function.x.array)
        history = corrector.probe(position=[0.3, 0.8, 0.7])
        found["probe"] = {name: size(getattr(history, name)) for name in STEP_FIELDS}
        found["probed"] = [history.position, size(history.steps), size(history.load_factor)]
        found["share"] = corrector.proportional_share(steps=[2], limit=0.5)
        found["own"] = [
            corrector.method,
            corrector.load is LOAD,
            corrector.mesh is elastic.part.mesh,
        ]
        yield method, found
    yield "solves", corrector.statistics["linear_solves"] > 0
    yield "cloud", [size(corrector.cloud.coordinates), corrector.cloud.weights.sum()]

    criteria = {"critical_distance": 0.4, "weibull_modulus": 3, "reference_volume": 2}
    life = corrector.fatigue(settings=fp.Fatigue(**CURVE, **criteria, design_life=1e5, runout=1e15))
    yield "life", [life.life.x.array.min(), life.life_averaged.x.array.min()]
    yield "weakest link", [life.characteristic_life, life.failure_probability(repeats=1e6)]
    others = [fp.Fatigue(model="morrow", **CURVE), fp.Fatigue(model="dissipation", w_f=500, d=-0.7)]
    yield "other lives", [corrector.fatigue(one).life.x.array.min() for one in others]
    yield "neuber life", made["neuber"].fatigue(fp.Fatigue(**CURVE)).life.x.array.min()
    (spot,) = corrector.hot_spots(count=1, life=life.life, separation=0.5, nominal_stress=50)
    yield "hot spot", [spot.position, spot.elastic_von_mises, spot.stress_concentration]
    yield "hot spot life", [spot.delta_p, spot.life]
    yield "average", size(corrector.average(function=corrector.field("p"), radius=0.5).x.array)

    for name in ("neuber", "reference"):
        made[name].write(
            path=f"{name}/results.xdmf",
            fields=["p", "delta_p", "stress"],
            steps="peaks",
            cycle=1,
            points=True,
            functions=[life.life],
        )
    live = fp.compare(result=made["neuber"], reference=corrector, fields=["p"], step=-1)
    stored = fp.compare("neuber", "reference")
    for name, found in (("live", live), ("stored", stored)):
        errors = found["p"]
        yield name, [errors.l2, errors.peak, errors.cone, errors.counted, found.basis]
    yield "compared", sorted(stored.errors)
    fp.plot.field(corrector=corrector, what="p", path="plots/field.png", step=2)
    fp.plot.loop(corrector=corrector, path="plots/loop.png", position=[0, 1, 1])
    fp.plot.load(load=LOAD, path="plots/load.svg")
    fp.plot.comparison(comparison=live, path="plots/comparison.png")
    yield "plots", sorted(path.name for path in Path("plots").iterdir())


def plane_models():
    domain = mesh.create_rectangle(MPI.COMM_WORLD, [[1, 0], [2, 2]], [3, 6])
    u = fem.Function(fem.functionspace(domain, ("Lagrange", 2, (2,))))
    u.interpolate(lambda x: 2e-4 * np.array([x[0] * x[1], -(x[0] ** 2)]))
    for model in ("plane_strain", "plane_stress", "axisymmetric"):
        yield model, size(fp.PlasticCorrector(u, STEEL, LOAD, model=model).values("stress"))


def parts():
    shutil.copy(FIXTURES / "bar.inp", "bar.inp")
    part = fp.create_part(source="bar.inp", comm=MPI.COMM_WORLD, order=1, cache=False, scale=2)
    yield "bar", [part.names, part.notes, sorted(part.group(name="left"))]
    yield "tags", [part.cell_tags(names=["bar"]).values, part.mesh.geometry.x.max()]
    notched = fp.solve_specimen(
        specimen=fp.NotchedSpecimen(control="force", refinement=0.6),
        material=STEEL,
        comm=MPI.COMM_WORLD,
        degree=2,
        petsc_options=None,
        cache=True,
    )
    yield "notched", [notched.nominal_stress, sorted(notched.part.names)]
    scan = fp.TomographySpecimen(synthetic=True, voxel_size=0.03, max_pores=1, refinement=0.5)
    yield "scan", sorted(fp.create_part(scan, order=1).names)

    porous = fp.solve_specimen(fp.PorousSpecimen(pores=[[0, 0, 0, 0.3]], refinement=0.7), STEEL)
    corrector = fp.PlasticCorrector(porous, STEEL, fp.Load.cyclic(0.8, 2))
    network = fp.NeuralCorrector(model=None)
    network.check(material=STEEL, load=corrector.load)
    ratio = network.values(corrector=corrector).sum() / corrector.values("dissipation").sum()
    yield "network", [network.predict(corrector=corrector).name, 0.3 < ratio < 1.5]


def failures():
    error = raised(fp.InputError, lambda: fp.Material(-1, 0.3, 1))
    yield "input", [isinstance(error, kind) for kind in (fp.FenicsplasError, ValueError)]
    soft, domain = fp.Material(2e5, 0.3, 100), mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 1)
    held = [B(on={axis: 0}, **{f"u{axis}": 0}) for axis in "xyz"]
    elastic = fp.solve_elastic(domain, soft, [*held, B(on={"x": 1}, traction=[80, 0, 0])])
    beyond = fp.PlasticCorrector(elastic, soft, fp.Load([2]), "reference")
    yield "collapse", raised(fp.SolveError, lambda: beyond.values("p")).load_factor
    with warnings.catch_warnings(record=True, action="always") as caught:
        fp.PlasticCorrector(elastic, soft, fp.Load([2]))
    yield "warning", [one.category is fp.FenicsplasWarning for one in caught]


def summary(folder):
    found = json.loads(Path(folder, "summary.json").read_text())
    return {
        "p": found["max"]["p"],
        "von_mises": found["max"]["von_mises"],
        "method": found["method"],
        "keys": dict.fromkeys(found, True),
        "files": dict.fromkeys(found["files"], True),
    }


def commands():
    quiet = "--set output.pictures=false"
    shutil.copy(FIXTURES / "case.toml", "bar.toml")
    shutil.copy(FIXTURES / "bar.inp", "bar.inp")
    write_tension_test()
    with contextlib.redirect_stderr(io.StringIO()):
        returned = fp.run_case(
            case="bar.toml",
            output="python",
            changes=["load.cycles=3", "output.probes=[[0.5, 0.6, 0.6]]"],
            comm=MPI.COMM_WORLD,
            progress=True,
        )
    yield "run_case", summary("python") | {"returned": returned["max"]["p"]}
    command(f"run bar.toml --output one --method reference {quiet}")
    command("run bar.toml -o two")
    yield "run", summary("one")
    printed = command("compare two one --field p --field stress --step 0 --plot both.png --json")
    yield "compare", [json.loads(printed), Path("both.png").exists()]
    command(f"demo notched --output demo --method glinka --set geometry.refinement=0.5 {quiet}")
    yield "demo", summary("demo")
    command("init porous --output mine.toml")
    yield "init", "[geometry]" in Path("mine.toml").read_text()
    yield "version", command("--version").startswith("fenicsplas ")
    printed = command("info bar.inp --picture groups.png --set scale=2")
    yield "info", ["left" in printed, Path("groups.png").exists()]

    Path("stress.csv").write_text(
        "step;a_xx;a_yy;a_xy;b\n1;100,5;0;0;1\n1;50;20;0;2\n2;300,5;-20;40;3\n2;150;0;10;4\n"
    )
    Path("table.toml").write_text('material.name = "steel"\nload = { amplitude = 1, cycles = 2 }\n')
    command(
        f"correct stress.csv --case table.toml --output table --method glinka {quiet} --field a "
        "--step 1 --components xx,yy,xy --decimal ,"
    )
    yield "correct", summary("table")
    printed = command(
        "fit test.csv --back-stresses 1 --voce-terms 0 --nu 0.2 --young 2e5 --strain b --stress a "
        "--strain-unit percent --decimal . --plot fitted.png"
    )
    yield (
        "fit",
        [round(float(printed.split("sigma_y = ")[1].split()[0])), Path("fitted.png").exists()],
    )

    tiny = "--set geometry.pores=1 --set geometry.refinement=0.7 --set solver.degree=1"
    command(
        f"dataset mine.toml --output data --specimens 2 --voxel-size 0.1 --set load.cycles=2 {tiny}"
    )
    command(f"dataset -o unseen -n 1 --first-seed 7 --voxel-size 0.1 {tiny}")
    printed = command(
        "train data --output net.safetensors --mode paper-corrector --specimens 2 --seed 1 "
        "--test unseen --set epochs=1"
    )
    yield "train", ["unseen" in printed, Path("net.safetensors").exists()]


PARTS = [materials, loads, arrays, correctors, plane_models, parts, failures, commands]
