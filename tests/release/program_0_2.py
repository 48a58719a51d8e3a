"""A user's program, written against release 0.2: its whole interface, and all that it added.

Each part yields its figures, and runs in an empty folder. `figures_0_2.json` holds those of the
release. Nothing here may be changed to suit a later release.
"""

from mpi4py import MPI  # isort: skip

import csv
import inspect
import json
import re
import shutil
import tomllib
from itertools import islice
from operator import attrgetter
from pathlib import Path

import meshio
import numpy as np
import ufl
from dolfinx import fem, mesh
from release import program_0_1
from release.program_0_1 import CURVE, LOAD, STEEL
from release.recording import command, raised, run_command_line, size

import fenicsplas as fp

FIXTURES = Path(__file__).parents[1] / "fixtures" / "release_0_2"
HANDBOOK = fp.Material.from_ramberg_osgood(206e3, 0.3, 1184, 0.187, alpha=1.2e-5, density=7.8e-9)
METHODS = ["neuber", "glinka", "equilibrated", "reference"]
LIMITS = {"fatigue_limit": 260, "torsion_limit": 160}
MODELS = {
    "swt": fp.Fatigue(**CURVE),
    "morrow": fp.Fatigue(model="morrow", **CURVE),
    "dissipation": fp.Fatigue(model="dissipation", w_f=500, d=-0.7, energy="loop_area"),
    "fatemi_socie": fp.Fatigue(model="fatemi_socie", **CURVE),
    "brown_miller": fp.Fatigue(model="brown_miller", S=0.4, **CURVE),
}
FATIGUE = "fatigue = { sigma_f = 900, b = -0.1, epsilon_f = 0.3, c = -0.5 }\n"
NO_PICTURES = "output.pictures=false"
B = fp.Boundary
CLAMP = B(on="left", displacement=[0, 0, 0])

# Each public name, with its public methods and properties.
NAMES = {
    "Material": "named from_ramberg_osgood estimate monotonic_stress cyclic_stress constants mu "
    "bulk_modulus elastic_limit",
    "Load": "monotonic cyclic constant spectrum duty read repeat peak turning_points",
    "Part": "names group cell_tags",
    "ElasticSolution": "resultants",
    "PlasticCorrector": "field values write fatigue life_curve hot_spots probe average "
    "proportional_share cloud statistics",
    "Surface": "values",
    "History": "loop",
    "Fatigue": "estimate",
    "Life": "failure_probability",
    "GaussianSurrogate": "predict",
    "NeuralCorrector": "predict values check",
} | dict.fromkeys(
    re.findall(
        r"\S+",
        """fit_material Boundary create_part solve_elastic Resultant solve_specimen NotchedSpecimen
        PorousSpecimen TomographySpecimen Cloud HotSpot correct State run_case life_of
        safety_factor_of fit_life rainflow Loops compare Comparison Errors plot.field plot.loop
        plot.load plot.comparison FenicsplasError InputError SolveError CollapseError
        FenicsplasWarning""",
    ),
    "",
)
BUILT_BY_USERS = (
    "Material Load Part PlasticCorrector GaussianSurrogate NeuralCorrector CollapseError"
)
COMMANDS = "run demo init correct life curve scatter compare info fit dataset train"


def attributes(value, names):
    return {name: getattr(value, name) for name in names.split()}


def arguments_of(function):
    """The positional arguments in order, the default of each argument, and how many have none."""
    positional, defaults = [], {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            defaults["**"] = "any"
            continue
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            positional.append(name)
        if parameter.default is parameter.empty:
            defaults[name] = "required"
        elif parameter.default is MPI.COMM_WORLD:
            defaults[name] = "COMM_WORLD"
        else:
            defaults[name] = repr(parameter.default)
    required = list(defaults.values()).count("required")
    return {"positional": positional, "defaults": defaults, "required": required}


def interface():
    for name, members in NAMES.items():
        public = attrgetter(name)(fp)
        if hasattr(public, "model_fields"):
            yield name, {key: repr(field.default) for key, field in public.model_fields.items()}
        elif hasattr(public, "_fields"):
            yield name, public._fields
        elif inspect.isfunction(public) or name in BUILT_BY_USERS.split():
            yield name, arguments_of(public)
        else:
            yield name, inspect.isclass(public)
        for member in members.split():
            method = getattr(public, member)
            yield f"{name}.{member}", arguments_of(method) if callable(method) else "property"
    errors = [fp.FenicsplasError, fp.InputError, fp.SolveError, fp.CollapseError]
    for kind in *errors, fp.FenicsplasWarning:
        yield f"{kind.__name__} is", {base.__name__: True for base in kind.__mro__}


def flags():
    for name in COMMANDS.split():
        options = {}
        for entry in re.split(r"\n  (?=-)", command(f"{name} --help").partition("Options:")[2])[1:]:
            default = re.search(
                r"\[default: (-?[\d.]+|out/[a-z.]+|best)[;\]]", " ".join(entry.split())
            )
            for flag in re.findall(r"(?<!\S)--?[a-z-]+", entry.split("  ")[0].split("\n")[0]):
                options[flag] = default[1] if default else True
        yield name, options
    yield "bad input", run_command_line(["run", "absent.toml"])[0]


def case_keys():
    """Each table's keys, as the error of a misspelt one lists them."""
    tables = ["material", "load", "stresses.a", "solver", "output", "surrogate", "neural"]
    specimens = ["notched", "porous", "tomography"]
    for table in [
        "",
        *(f"[{name}]" for name in [*tables, "fatigue", "materials.a", "loads.a"]),
        *(f"[geometry]\nspecimen = '{name}'" for name in specimens),
        "[geometry]\nfile = 'a.geo'",
        "[[boundary]]",
        "[[boundary]]\n[boundary.rotation]",
    ]:
        Path("case.toml").write_text(f"{table}\nmisspelt = 1\n")
        error = raised(fp.InputError, lambda: fp.run_case("case.toml", "out", progress=False))
        known = re.search(r"'misspelt'.*? Known: ([\w, ]+)", str(error))[1]
        yield " ".join(table.split()), dict.fromkeys(known.split(", "), True)


def constants():
    yield "handbook", [HANDBOOK.constants(), HANDBOOK.elastic_limit, STEEL.elastic_limit]
    yield "handbook's", attributes(HANDBOOK, "E nu sigma_y hardening alpha density estimated")
    fitted = fp.Material.from_ramberg_osgood(206e3, 0.3, 1184, 0.187, hardening="chaboche")
    yield "fitted", [fitted.hardening, fitted.cyclic_stress([1e-4, 1e-2])]
    for family in "steel", "aluminium", "cast_aluminium", "titanium", "cast_steel":
        material = fp.Material.estimate(family=family, tensile_strength=450, nu=0.31)
        fatigue = fp.Fatigue.estimate(family=family, tensile_strength=450, surface_factor=0.9)
        yield family, [material.E, material.nu, material.cyclic_stress(2e-3), material.estimated]
        yield f"{family} life", attributes(fatigue, "sigma_f b epsilon_f c surface_factor")
    cycles = np.array([4e2, 6e3, 4e4, 7e5])
    stress = 900 * (2 * cycles) ** -0.1 * [1.01, 0.98, 1, 1.02]
    strain = stress / 2e5 + 0.3 * (2 * cycles) ** -0.5
    curve = fp.fit_life(strain=strain, stress=stress, cycles=cycles, E=2e5)
    yield "fit_life", attributes(curve, "sigma_f b epsilon_f c")
    rows = np.c_[strain, stress, cycles]
    np.savetxt("lives.csv", rows, delimiter=",", header="strain,stress,cycles", comments="")
    yield "fit", tomllib.loads(command("fit lives.csv --young 2e5"))


def loads():
    made = {
        "sine": fp.Load.cyclic(1, 2, 0.1, 8, shape="sine", phase=30, period=2),
        "constant": fp.Load.constant(value=0.5),
        "spectrum": fp.Load.spectrum(amplitudes=[1, 0.5], counts=[2, 1000], means=[0, 0.2]),
        "duty": fp.Load.duty(events=[(fp.Load([1, -1]), 5), (fp.Load([0.5, 0, 0.7]), 2)]),
    }
    for name, load in made.items():
        yield name, attributes(load, "values times cycle_ends peak turning_points")
    yield "rainflow", fp.rainflow([-2, 1, -3, 5, -1, 3, -4, 4], repeating=True)._asdict()
    for rule in "neuber", "glinka":
        state = fp.correct([300.0, 700.0], HANDBOOK, made["spectrum"], rule=rule)
        yield f"Masing by {rule}", attributes(state, "s e e_p x p von_mises delta_p dissipation")


def turning_stress():
    """One period of tension and torsion out of phase, with a mean, at two points."""
    angle = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    stress = np.zeros((12, 2, 3, 3))
    stress[..., 0, 0] = np.outer(40 + 300 * np.sin(angle), [1, 0.6])
    stress[..., 0, 1] = stress[..., 1, 0] = np.outer(140 * np.cos(angle + 0.3), [1, 1.5])
    trace = np.trace(stress, axis1=2, axis2=3)[..., None, None]
    return stress, (1.3 * stress - 0.3 * trace * np.eye(3)) / 206e3


def histories_from_anywhere():
    stress, strain = turning_stress()
    shear_curve = {"tau_f": 500, "b0": -0.09, "gamma_f": 0.5, "c0": -0.55}
    models = MODELS | {
        "shear curve": fp.Fatigue(model="fatemi_socie", k=0.4, yield_strength=400, **shear_curve),
        "finish": fp.Fatigue(surface_factor=0.8, **CURVE),
    }
    for name, settings in models.items():
        yield name, fp.life_of(stress=stress, strain=strain, material=HANDBOOK, settings=settings)
    for criterion in "crossland", "dang_van":
        settings = fp.Fatigue(criterion=criterion, **LIMITS)
        yield criterion, fp.safety_factor_of(stress=stress, settings=settings)

    files = [f"step{step}.vtu" for step in range(len(stress))]
    corners = np.vstack([np.zeros(3), np.eye(3)])
    for file, *tensors in zip(files, stress, strain, strict=True):
        columns = [tensor[:, [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]] for tensor in tensors]
        data = {"sig": columns[0][[0, 1, 1, 1]], "eps": columns[1][[0, 1, 1, 1]]}
        meshio.write(file, meshio.Mesh(corners, [("tetra", [[0, 1, 2, 3]])], data))
    shutil.copy(FIXTURES / "case.toml", "case.toml")
    command(
        f"life {' '.join(files)} --case case.toml --output life --first 1 --last -2 --field sig "
        "--strain eps --components xx,yy,zz,xy,yz,xz --shear tensor --set fatigue.k=0.5"
    )
    yield "life", summary_in("life")


def bar(boundaries, material=HANDBOOK, degree=1):
    return fp.solve_elastic(
        fp.create_part(FIXTURES / "bar.inp"), material, boundaries, degree=degree
    )


def resultants_of(rows):
    """Round the forces and moments, some of which are only round-off."""
    return [row | {key: np.round(row[key], 4) for key in ("force", "moment")} for row in rows]


def hot_spot_figures(spot):
    names = "position elastic_von_mises stress_concentration delta_p life"
    return attributes(spot, f"{names} mesh_error singular life_low safety_factor")


def corrected_in_0_2():
    """The figures of 0.1's program that 0.2 corrected."""
    figures = dict(islice(program_0_1.correctors(), 15))
    for name in "neuber life", "hot spot", "hot spot life":
        yield name, figures[name]


def one_channel():
    elastic = bar([CLAMP, B(on="right", force=[330, 0, 0], moment=[20, 0, 60])], degree=2)
    yield "elastic", attributes(elastic, "reused nominal_stress refinements")
    yield "resultants", resultants_of([row._asdict() for row in elastic.resultants()])
    for method in METHODS:
        corrector = fp.PlasticCorrector(elastic, HANDBOOK, LOAD, method, keep=[2], progress=False)
        surface = corrector.surface
        figures = {"delta_p": size(surface.values(name="delta_p", step=-1, cycle=1))}
        for name in "stress", "fatigue_stress", "fatigue_strain":
            figures[name] = [size(corrector.values(name, 2)), size(surface.values(name, 2))]
        figures["extrapolated"] = size(corrector.field("p", space="extrapolated").x.array)
        figures["lives"] = {name: corrector.fatigue(m).shortest for name, m in MODELS.items()}
        figures["curve"] = corrector.life_curve(settings=MODELS["swt"], factors=[0.8])
        history = corrector.probe([3, 0.7, 0.6])
        figures["probe"] = [size(history.fatigue_stress), size(history.fatigue_strain)]
        figures["loop"] = [size(axis) for axis in history.loop()[:2]]
        yield method, figures

    corrector = fp.PlasticCorrector(elastic, HANDBOOK, LOAD, progress=False)
    names = "coordinates normals weights held"
    yield "surface", {name: size(a) for name, a in attributes(corrector.surface, names).items()}
    cloud = corrector.surface.cloud
    yield "cloud", {name: size(array) for name, array in attributes(cloud, names).items()}
    yield "keys", [cloud.comm.size, len(set(cloud.keys)), len(set(corrector.cloud.keys))]
    weakest_link = {"weibull_modulus": 3, "reference_area": 2, "symmetry_factor": 2}
    settings = fp.Fatigue(
        model="fatemi_socie",
        design_life=1e5,
        critical_distance=0.4,
        criterion="crossland",
        **CURVE | LIMITS | weakest_link,
    )
    life = corrector.fatigue(settings)
    figures = attributes(life, "shortest position unit non_proportionality load_factor")
    figures |= attributes(life, "shortest_averaged characteristic_life")
    figures |= attributes(life, "least_safety_factor safety_position")
    for name in "life", "life_averaged", "safety_factor":
        figures[name] = getattr(life, name).x.array.min()
    for name in "surface", "surface_averaged", "surface_safety_factor":
        figures[name] = getattr(life, name).min()
    figures["others"] = [life.settings == settings, life.failure_probability(1e4)]
    yield "life", figures | {"critical_plane": size(life.critical_plane)}
    spots = corrector.hot_spots(2, life=life, exclude=["root"])
    yield "hot spots", [hot_spot_figures(spot) for spot in spots]
    corrector.write("out/results.xdmf", ["p"], surface=True)
    yield "written", {path.name: True for path in Path("out").iterdir()}
    comparison = fp.compare(corrector, corrector, ["p"])
    yield "comparison", [comparison.basis, list(comparison.scatter), comparison.errors["p"].l2]

    for taylor_method in "point", "volume":
        settings = fp.Fatigue(taylor_length=0.3, taylor_method=taylor_method, **CURVE)
        yield f"taylor {taylor_method}", corrector.fatigue(settings).shortest_averaged
    yield "once", corrector.fatigue(fp.Fatigue(once=True, **CURVE)).shortest
    spectrum = fp.Load.spectrum([1.2, 0.7], [3, 500], [0, 0.2]).repeat(2)
    life = fp.PlasticCorrector(elastic, HANDBOOK, spectrum, progress=False).fatigue(MODELS["swt"])
    yield "spectrum", [life.shortest, life.unit]


def kinds_of_load():
    kinds = {
        "twist": B(on="right", rotation={"axis": "x", "angle": 0.5}),
        "spin": B(rotation={"axis": [0, 0, 1], "speed": 3e4, "point": [-1, 0, 0]}),
        "heat": B(on="shank", temperature=lambda x: 20 * x[0] * x[1]),
        "initial stress": B(on="root", initial_stress=[100, 20, 0, 30, 0, 10]),
    }
    for name, boundary in kinds.items():
        elastic = bar([CLAMP, boundary])
        corrector = fp.PlasticCorrector(elastic, HANDBOOK, fp.Load([2]), progress=False)
        yield name, [size(elastic.u.x.array), size(corrector.values("stress"))]
    ring = ring_sector(cells=(2, 6), angle=np.pi)
    hole = B(on=lambda x: np.hypot(x[0], x[1]) < 1.001, bearing=[0, 50])
    rim = B(on=lambda x: np.hypot(x[0], x[1]) > 1.999, displacement=[0, 0])
    yield (
        "bearing",
        size(fp.solve_elastic(ring, STEEL, [hole, rim], model="plane_strain").u.x.array),
    )


def ring_sector(cells, angle=np.pi / 2):
    domain = mesh.create_rectangle(MPI.COMM_WORLD, [[1, 0], [2, angle]], cells)
    radius, turn = domain.geometry.x[:, :2].T.copy()
    domain.geometry.x[:, :2] = np.c_[radius * np.cos(turn), radius * np.sin(turn)]
    return domain


def plane_models():
    held = [B(on={"x": 0}, ux=0), B(on={"y": 0}, uy=0), B(on={"y": 0}, traction=[25, 0])]
    ring = ring_sector(cells=(2, 5))
    for model in "plane_strain", "plane_stress", "axisymmetric":
        for name, material in ("Chaboche", STEEL), ("Masing", HANDBOOK):
            elastic = fp.solve_elastic(ring, material, held, degree=2, model=model)
            for method in "neuber", "equilibrated", "reference":
                corrector = fp.PlasticCorrector(elastic, material, LOAD, method, progress=False)
                life = corrector.fatigue(MODELS["swt"]).shortest
                yield f"{method} {model} {name}", [size(corrector.values("p")), life]


def own_problem():
    from dolfinx.fem.petsc import LinearProblem

    domain = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [3, 1]], [6, 2])
    space = fem.functionspace(domain, ("Lagrange", 1, (2,)))
    trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
    lame = STEEL.bulk_modulus - 2 / 3 * STEEL.mu
    stress = 2 * STEEL.mu * ufl.sym(ufl.grad(trial)) + lame * ufl.div(trial) * ufl.Identity(2)
    springs = 500 * ufl.inner(trial, test) * ufl.ds
    weight = -12 * test[1] * ufl.dx
    expansion = 2e-4
    heat = 3 * STEEL.bulk_modulus * expansion * ufl.div(test) * ufl.dx
    wall = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    bcs = [fem.dirichletbc(np.zeros(2), wall, space)]
    u = LinearProblem(
        ufl.inner(stress, ufl.grad(test)) * ufl.dx + springs,
        weight + heat,
        bcs=bcs,
        petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
        petsc_options_prefix="release_",
    ).solve()
    for method in "neuber", "equilibrated", "reference":
        corrector = fp.PlasticCorrector(
            u,
            STEEL,
            LOAD,
            method,
            bcs,
            model="plane_strain",
            progress=False,
            extra_stiffness=springs,
            load_form=weight,
            eigenstrain=expansion,
            max_imbalance=0.002,
        )
        yield method, [size(corrector.values("p")), corrector.fatigue(MODELS["swt"]).shortest]


def bent_and_twisted(material, level=1):
    bending = B(on="right", moment=[0, 0, 140 * level], channel="bending")
    torque = B(on="right", moment=[90 * level, 0, 0], channel="torque")
    return bar([CLAMP, bending, torque], material)


def channels():
    wave = {"amplitude": 1, "cycles": 2, "steps_per_cycle": 8, "shape": "sine"}
    turning = {"bending": fp.Load.cyclic(**wave), "torque": fp.Load.cyclic(**wave, phase=90)}
    for name, material, level in ("Chaboche", STEEL, 0.45), ("Masing", HANDBOOK, 1):
        elastic = bent_and_twisted(material, level)
        for method in METHODS:
            corrector = fp.PlasticCorrector(elastic, material, turning, method, progress=False)
            figures = {"p": size(corrector.values("p"))}
            for model in "fatemi_socie", "morrow":
                figures[model] = corrector.fatigue(MODELS[model]).shortest
            yield f"{method} {name}", figures
    for model in "swt", "brown_miller", "dissipation":
        yield model, corrector.fatigue(MODELS[model]).shortest
    yield "elastic_von_mises", size(corrector.values("elastic_von_mises"))
    yield "displacements", {name: size(u.x.array) for name, u in elastic.u.items()}
    yield "load", attributes(corrector.load, "names times factors")
    life = corrector.fatigue(
        fp.Fatigue(model="fatemi_socie", criterion="dang_van", **CURVE | LIMITS)
    )
    yield "life", attributes(life, "position non_proportionality least_safety_factor")
    yield "plane", np.abs(life.critical_plane)
    factors = corrector.probe(life.position).load_factor
    yield "probe", {name: size(values) for name, values in factors.items()}
    in_phase = {"bending": fp.Load.cyclic(1, 2), "torque": fp.Load.cyclic(0.5, 2)}
    corrector = fp.PlasticCorrector(elastic, HANDBOOK, in_phase, progress=False)
    yield "in phase", [size(corrector.values("p")), corrector.fatigue(MODELS["swt"]).shortest]


def irregular_load(samples, rate):
    """Sines of unrelated frequencies, which unlike noise are the same on any numpy."""
    time = rate * np.arange(samples)
    values = np.sin(time) + 0.7 * np.sin(2.31 * time + 1) + 0.5 * np.sin(0.137 * time + 2)
    return fp.Load(values / 2).repeat(2)


def long_histories():
    one = irregular_load(samples=300, rate=1.1)
    two = {"bending": irregular_load(160, rate=1.1), "torque": irregular_load(160, rate=0.83)}
    for name, material, level in ("Chaboche", STEEL, 0.45), ("Masing", HANDBOOK, 1):
        bent = bar([CLAMP, B(on="right", moment=[40 * level, 0, 170 * level])], material)
        both = bent_and_twisted(material, level)
        for method in "neuber", "equilibrated":
            corrector = fp.PlasticCorrector(bent, material, one, method, progress=False)
            lives = {model: corrector.fatigue(m).shortest for model, m in MODELS.items()}
            yield f"one channel, {method} {name}", lives | {"p": corrector.values("p").max()}
            corrector = fp.PlasticCorrector(both, material, two, method, progress=False)
            lives = {
                model: corrector.fatigue(MODELS[model]).shortest
                for model in ("swt", "fatemi_socie")
            }
            yield f"two channels, {method} {name}", lives | {"p": corrector.values("p").max()}
        exact = fp.PlasticCorrector(bent, material, one, shortcuts=False, progress=False)
        yield f"no shortcuts {name}", size(1 / exact.fatigue(MODELS["swt"]).surface)


def keys_of(tree):
    """The keys of a tree whose values belong to one machine, moment or way of solving."""
    if isinstance(tree, dict):
        return {key: keys_of(branch) for key, branch in tree.items()}
    return True


def summary_in(folder):
    """A whole summary, and the columns of the tables beside it."""
    summary = json.loads(Path(folder, "summary.json").read_text())
    effort = ["elastic", "linear_solves", "linear_iterations", "increments", "imbalance", "seconds"]
    for key in summary.keys() & {*effort, "notes", "warnings", "pictures_missing"}:
        summary[key] = keys_of(summary[key])
    for key in summary.keys() & {"inputs", "versions"}:
        summary[key] = {
            name: True for name in summary[key] if name not in ("sklearn", "torch", "gmsh")
        }
    if "resultants" in summary:
        summary["resultants"] = resultants_of(summary["resultants"])
    if summary.get("fatigue", {}).get("critical_plane"):
        summary["fatigue"]["critical_plane"] = size(summary["fatigue"]["critical_plane"])
    summary["files"] = dict.fromkeys(summary["files"], True)
    summary["columns"] = {
        path.name: keys_of(rows_in(path)[0]) for path in Path(folder).glob("*.csv")
    }
    here = re.escape(f"{Path.cwd()}/")
    return json.loads(re.sub(here, "", json.dumps(summary, default=lambda array: array.tolist())))


def rows_in(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def run(case, *changes):
    fp.run_case(case, "out", [NO_PICTURES, *changes], progress=False)
    return summary_in("out")


def cases():
    for name in "bar.inp", "case.toml":
        shutil.copy(FIXTURES / name, name)
    yield "channels", run("case.toml", "output.probes=[[3, 0.7, 0.6]]", "output.points=true")
    Path("blocks.csv").write_text("amplitude,count,mean\n2.4,3,0\n1.4,500,0.4\n")
    Path("one.toml").write_text(
        f"""{FATIGUE}
        units = {{ length = "mm", stress = "MPa" }}
        geometry = {{ file = "bar.inp", scale = 2 }}
        materials.root = {{ name = "steel", sigma_y = 300 }}
        materials.shank = {{ family = "steel", tensile_strength = 600 }}
        boundary = [{{ on = "left", displacement = [0, 0, 0] }}, {{ on = "end", pressure = -260 }}]
        load = {{ spectrum = "blocks.csv", scale = 0.5, repeat = 2 }}
        output = {{ hot_spots = 2, separation = 1, nominal_stress = 260, exclude = ["root"] }}
        """
    )
    assessed = ["design_life=50", "taylor_length=0.6", "weibull_modulus=3", "reference_volume=2"]
    yield "spectrum", run("one.toml", *(f"fatigue.{change}" for change in assessed))
    events = "load.events=[{amplitude=1.2,cycles=3},{values=[0.9,-0.5],repeat=500}]"
    yield "equilibrated", run("one.toml", events, "solver.method=equilibrated")
    learned = run("one.toml", "load.peak=1", "fatigue.once=true", "surrogate={samples=30,std=true}")
    yield "surrogate", keys_of({key: learned[key] for key in ("surrogate", "max", "fatigue")})

    command("curve one.toml --factor 0.8 --factor 1.1 -o curve --method glinka --set load.repeat=3")
    yield (
        "curve",
        [{key: float(text) for key, text in row.items()} for row in rows_in("curve/curve.csv")],
    )
    yield "curve's files", {path.name: True for path in Path("curve").iterdir()}

    soft = ["materials.shank={E=2e5,nu=0.3,sigma_y=300}", "load.peak=2", "solver.method=reference"]
    error = raised(fp.CollapseError, lambda: run("one.toml", *soft))
    stopped = json.loads(Path("out/summary.incomplete.json").read_text())
    yield "collapse", [error.load_factor, stopped["last_converged_load"], stopped["complete"]]
    yield "collapse's keys", dict.fromkeys(stopped, True)

    header = "node,S11,S22,S33,S12,S13,S23\n"
    Path("pull.csv").write_text(f"{header}1,500,0,0,0,0,0\n2,100,30,0,0,0,0\n")
    Path("twist.csv").write_text(f"{header}1,0,0,0,100,0,0\n2,0,0,0,200,0,0\n")
    Path("tables.toml").write_text(
        f"""{FATIGUE}
        material.name = "steel"
        stresses = {{ pull.file = "pull.csv", twist.file = "twist.csv" }}
        loads.pull = {{ amplitude = 1, cycles = 2 }}
        loads.twist = {{ amplitude = 0.5, cycles = 2 }}
        """
    )
    command(f"correct --case tables.toml -o tables --set {NO_PICTURES}")
    yield "correct", summary_in("tables")


def decks():
    Path("deck.inp").write_text(
        (FIXTURES / "bar.inp").read_text()
        + """*MATERIAL, NAME=steel
*ELASTIC
200000, 0.3
*EXPANSION
1.2e-5
*PLASTIC, HARDENING=KINEMATIC
200, 0
300, 0.002
400, 0.02
*SOLID SECTION, ELSET=root, MATERIAL=steel
*SOLID SECTION, ELSET=shank, MATERIAL=steel
*INITIAL CONDITIONS, TYPE=TEMPERATURE
all, 20
*BOUNDARY
left, ENCASTRE
*STEP
*STATIC
*DSLOAD
end, P, -170
*END STEP
*STEP
*STATIC
*CLOAD
right, 2, 1.5
*TEMPERATURE
all, 60
*END STEP
"""
    )
    command(f"run deck.inp --method reference -o out --set {NO_PICTURES} --set output.hot_spots=1")
    summary = summary_in("out")
    yield "run", summary | {"case": {key: summary["case"][key] for key in ("loads", "solver")}}
    command("init deck.inp")
    yield "init", keys_of(tomllib.loads(Path("deck.toml").read_text()))
    yield "info", "step2" in command("info deck.inp")


def refinement():
    domain = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [4, 1]], [4, 2])
    x, y = domain.geometry.x[:, :2].T
    domain.geometry.x[:, 1] = y * (1 - 0.1 * x)
    boundaries = [B(on={"y": 0}, uy=0), B(on={"x": 0}, ux=0), B(body_force=[20, -60])]
    for name, limit in ("met", None), ("stopped", 30):
        elastic = fp.solve_elastic(
            domain,
            STEEL,
            boundaries,
            degree=2,
            model="plane_strain",
            tolerance=0.001,
            max_cells=limit,
        )
        (spot,) = fp.PlasticCorrector(elastic, STEEL, LOAD, progress=False).hot_spots(1)
        cells = elastic.part.mesh.topology.index_map(2).size_global
        yield name, [elastic.refinements, cells, spot.elastic_von_mises, spot.mesh_error]


def pores():
    Path("case.toml").write_text(
        """geometry = { specimen = "porous", pores = 1, pore_radius = 0.6, refinement = 0.5 }
        material = { family = "cast_aluminium", tensile_strength = 300 }
        load = { amplitude = 1, cycles = 2 }
        fatigue = { roughness = 20 }
        output = { hot_spots = 1 }
        """
    )
    command("scatter case.toml -n 2 --first-seed 3 -o out --method glinka --set load.mean=0.1")
    yield (
        "scatter",
        [{key: float(text) for key, text in row.items()} for row in rows_in("out/scatter.csv")],
    )
    yield "files", {path.name: True for path in Path("out").iterdir()}
    summary = summary_in("out/seed_3")
    yield "seed", {key: summary[key] for key in ("pores", "fatigue", "columns", "case")}


PARTS = [
    interface,
    flags,
    case_keys,
    constants,
    loads,
    histories_from_anywhere,
    corrected_in_0_2,
    one_channel,
    kinds_of_load,
    plane_models,
    own_problem,
    channels,
    long_histories,
    cases,
    decks,
    refinement,
    pores,
]
