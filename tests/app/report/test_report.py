"""The report: what it says, and what it does in a browser."""

import hashlib
import html.parser
import io
import json
import os
import shutil

import numpy as np
import pytest
from helpers import SMALL_CASE, SWT, cli, run

import fenicsplas as fp
from fenicsplas._core.parallel import ALONE
from fenicsplas.app.case.units import Units
from fenicsplas.plot.surface_mesh import Patches, join_patches, thin_surface

FATIGUE = "[fatigue]\n" + "".join(f"{key} = {value}\n" for key, value in SWT.items())
HOSTILE = "</script><img src=x onerror=alert(1)>"
TUBE = """SetFactory("OpenCASCADE"); Rectangle(1) = {50, 0, 0, 50, 5}; Mesh.MeshSizeMax = 1.5;"""
PRESSURE = f"""units = "mm, MPa"
geometry = {{ file = "tube.geo", model = "axisymmetric", tolerance = 0.05 }}
material = {{ E = 200e3, nu = 0.3, K = 1320, n = 0.15 }}
boundary = [{{ on = {{ y = 0 }}, uy = 0 }}, {{ on = {{ x = 50 }}, pressure = 200 }}]
load = {{ values = [1, 0, 0.6, 0.1], repeat = 2 }}
{FATIGUE}"""


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.data = [], "", None
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.cdata_elem is None:
            self.text += data
        elif self.tags[-1][1].get("id") == "data":
            self.data = json.loads(data)


@pytest.fixture(scope="module")
def specimen(tmp_path_factory):
    """A notched bar under two channels, with hostile names."""
    folder = tmp_path_factory.mktemp("report")
    case = folder / "<script>x.toml"
    name = json.dumps(HOSTILE)
    case.write_text(
        f"# {HOSTILE}\n"
        + SMALL_CASE.partition("[load]")[0]
        + f"[loads.pull]\namplitude = 1\ncycles = 2\n[loads.{name}]\nconstant = 1\n"
        + "[[boundary]]\non = 'left'\ndisplacement = [0, 0, 0]\n"
        + "[[boundary]]\non = 'right'\nforce = [2500, 0, 0]\nchannel = 'pull'\n"
        + f"[[boundary]]\non = 'right'\nmoment = [500, 0, 0]\nchannel = {name}\n"
        + f"[solver]\ndegree = 1\n{FATIGUE}runout = 1e12\ndesign_life = 1e11\n"
    )
    return fp.run_case(case, folder / "out"), folder / "out" / "report.html"


def test_the_verdict_comes_first_and_text_stays_text(specimen):
    summary, path = specimen
    page = Page(path)
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(set(sources)) == 4
    assert all(source.startswith("data:image/png;base64,") for source in sources)
    assert [tag for tag, _ in page.tags].count("script") == 4
    life = f"{summary['fatigue']['life']:,.4g}"
    order = ["<script>x.toml", "Fails.", life, "How far", "Hot spots", f"# {HOSTILE}", "dolfinx"]
    assert sorted(order, key=page.text.index) == order
    assert "MPa" not in page.text
    assert page.data["spots"][0]["channels"] == {"pull": 1, HOSTILE: 0}
    assert path.stat().st_size < 15e6


@pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs Chromium and its driver")
def test_in_a_browser(specimen):
    from PIL import Image
    from selenium import webdriver
    from selenium.webdriver.support.ui import Select, WebDriverWait

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (
        *("headless", "no-sandbox", "disable-dev-shm-usage", "disable-background-networking"),
        *("use-angle=swiftshader", "enable-unsafe-swiftshader", "window-size=900,800"),
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE", "performance": "ALL"})
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as browser:
        browser.get(specimen[1].as_uri())
        wait, view = WebDriverWait(browser, 30), browser.find_element("id", "view")
        wait.until(lambda _: view.get_attribute("data-ready"))

        def looks():
            """Return the coloured pixels of the view, without its colour bar."""
            browser.execute_script("arguments[0].scrollIntoView()", view)
            picture = Image.open(io.BytesIO(browser.get_screenshot_as_png())).convert("HSV")
            hue, saturation, _ = np.array(picture)[:400, :700].T
            return np.bincount(hue[saturation > 100] // 16).tolist()

        def centre():
            return browser.execute_script("return arguments[0].layout.scene.camera.center.y", view)

        seen = [wait.until(lambda _: looks()), []]
        Select(browser.find_element("id", "field")).select_by_value("elastic_von_mises")
        seen.append(wait.until(lambda _: (now := looks()) not in seen and now))
        Select(browser.find_element("id", "cut-axis")).select_by_visible_text("x")
        seen.append(wait.until(lambda _: (now := looks()) not in seen and now))
        face = browser.execute_script("return arguments[0].data[1]", view)
        corners = np.reshape([face["y"], face["z"]], (2, -1, 3))
        (a, b), (c, d) = (corners[..., n] - corners[..., 0] for n in (1, 2))
        assert np.abs(a * d - b * c).sum() / 2 == pytest.approx(12 * 4, 0.01)  # the net section
        browser.find_element("css selector", "[data-spot='0']").click()
        y = specimen[0]["hot_spots"][0]["position"][1]
        wait.until(lambda _: centre() == pytest.approx(2 * y / 60, abs=1e-3))
        wait.until(lambda _: looks() not in seen)
        assert browser.find_elements("css selector", "#loop-0 .scatterlayer path")
        assert browser.get_log("browser") == []
        events = [json.loads(one["message"])["message"] for one in browser.get_log("performance")]
    asked = {e["params"]["request"]["url"] for e in events if e["method"].endswith("WillBeSent")}
    assert {url for url in asked if not url.startswith("data:")} == {specimen[1].as_uri()}


@pytest.mark.parallel
def test_a_tube_shows_its_hoop_stress_and_its_inputs(comm, shared):
    if comm.rank == 0:
        (shared / "tube.geo").write_text(TUBE)
        (shared / "case.toml").write_text(PRESSURE)
    comm.barrier()
    summary = fp.run_case(shared / "case.toml", shared / "out", ["fatigue.design_life=10"])
    page = Page(shared / "out" / "report.html")
    spot = page.data["spots"][0]
    assert np.abs(spot["normal"]) == pytest.approx([0, 0, 1], abs=1e-6)
    large, small = spot["loops"]
    assert large["stress_amplitude"] == pytest.approx(200 * 5 / 3 / 2, 0.01)  # Lamé
    assert small["stress_amplitude"] == pytest.approx(200 * 5 / 3 / 4, 0.01)
    depth, elastic, _ = np.array(spot["depth"])
    assert len(depth) > 4
    lame = 200 / 3 * np.sqrt(1 + 3 * (100 / (50 + depth)) ** 4)
    np.testing.assert_allclose(elastic, lame, 0.003)
    assert "Stress concentration" not in page.text
    assert "Elastic von Mises stress (MPa)" in page.text
    assert hashlib.sha256(TUBE.encode()).hexdigest() in page.text
    assert "K = 1320, n = 0.15" in page.text
    assert "--set fatigue.design_life=10" in page.text
    assert summary["case"]["material"]["K"] == 1320


@pytest.mark.parametrize("model", ["swt", "morrow", "fatemi_socie"])
def test_the_listed_loops_add_up_to_the_life(tmp_path, model):
    from fenicsplas.app.commands.correct import correct_file

    (tmp_path / "a.csv").write_text("S11,S22,S12\n300,40,60\n100,0,0\n")
    (tmp_path / "case.toml").write_text(
        "material = { E = 200e3, nu = 0.3, K = 1320, n = 0.15 }\n"
        f"load = {{ amplitudes = [1, 0.7], counts = [1, 20] }}\n{FATIGUE}model = '{model}'\n"
    )

    def life(*changes):
        choice = dict.fromkeys(("field", "step", "components", "decimal"))
        files = (tmp_path / name for name in ("a.csv", "case.toml", "out"))
        return correct_file(*files, changes, **choice).fatigue.life

    alone = life("load.amplitudes=[1]", "load.counts=[1]", "output.pictures=false")
    together = life()
    loops = Page(tmp_path / "out" / "report.html").data["spots"][0]["loops"]
    largest = max(loops, key=lambda loop: loop["strain_amplitude"])
    assert sum(loop["cycles"] for loop in loops) == 21
    assert largest["share"] == pytest.approx(together / alone, 0.01)


def test_thinning_keeps_the_peaks_and_the_hot_spots_detail():
    grid = np.stack(np.meshgrid(np.arange(200.0), np.arange(200.0), [0.0]), axis=-1).reshape(-1, 3)
    corners = grid[:, None] + [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    p, spot = np.exp(-np.sum((grid - [150, 150, 0]) ** 2, axis=1) / 9), np.array([[20.0, 20, 0]])
    whole = join_patches(ALONE, [Patches(corners, {"p": p})], spot)
    thin = thin_surface(whole, spot, 6000)
    assert len(whole.triangles) == 80_000
    assert 2000 < len(thin.triangles) <= 6000
    assert thin.fields["p"].max() == whole.fields["p"].max()
    near = [np.sum(np.linalg.norm(one.points - spot, axis=1) < 7) for one in (thin, whole)]
    assert near[0] == near[1]


def test_units_are_completed_and_must_be_consistent():
    assert Units.model_validate("mm-N").stress == "MPa"
    assert Units.model_validate({"length": "in", "stress": "ksi"}).force == "kip"
    assert Units.model_validate("SI").stress == "Pa"
    with pytest.raises(fp.InputError, match="N per square m is not MPa"):
        Units(length="m", force="N", stress="MPa")


def test_units_show_a_slip(tmp_path):
    summary = run(tmp_path, SMALL_CASE, "units=SI", "material.density=7.85e-9")
    assert "E = 200000 Pa is 0.0002 GPa" in summary["warnings"][0]
    assert "that of steel is 7.85e+03" in summary["warnings"][1]


def test_without_opengl_the_run_succeeds_and_says_why(tmp_path):
    (tmp_path / "case.toml").write_text(SMALL_CASE.replace("1.5", "0.5"))
    env = os.environ | {"PYTHONPATH": str(tmp_path / "stub")}
    (tmp_path / "stub").mkdir()
    (tmp_path / "stub" / "pyvista.py").write_text("import os\nos.abort()\n")
    cli("run", "case.toml", "-o", "out", cwd=tmp_path, env=env)
    page = Page(tmp_path / "out" / "report.html")
    assert "Nothing yields" in page.text
    assert "no OpenGL" in page.text
    assert "Stress concentration" in page.text
    assert [tag for tag, _ in page.tags].count("img") == 1
