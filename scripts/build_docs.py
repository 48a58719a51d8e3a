"""Build the manual as a site in build/docs/html. Any warning or broken link is an error.

The pages are copied into build/docs/source with the repository's own layout, so the same links
work in both. The API reference, the gallery and the table of contents are generated there.
"""

import ast
import inspect
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterable
from operator import attrgetter
from pathlib import Path

from sphinx.cmd.build import build_main
from sphinx.ext.autodoc.mock import mock

import fenicsplas as fp

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "build" / "docs"
SOURCE = BUILD / "source"


def contents(pages: Iterable[str], *options: str) -> str:
    """Return a table of contents in MyST."""
    return "\n".join(["\n```{toctree}", *options, "", *pages, "```\n"])


def write_front_page() -> None:
    """Use the README, whose table of the manual gives the sections of the sidebar."""
    text = re.sub(r"\(demos/(\w+)\.py", r"(docs/gallery/\1.md", (ROOT / "README.md").read_text())
    manual = text.partition("## Manual")[2].partition("\n## ")[0]
    for title, links in re.findall(r"^\| (.*?) \| (\[.*) \|$", manual, re.MULTILINE):
        text += contents(re.findall(r"\((\S+)\.md\)", links), ":hidden:", f":caption: {title}")
    (SOURCE / "index.md").write_text(text)


def write_api_reference() -> None:
    """Write a page for each public name, and list them by subject."""
    folder = SOURCE / "docs" / "api"
    folder.mkdir()
    index = ""
    for subject, names in tomllib.loads((ROOT / "docs" / "api.toml").read_text()).items():
        index += f"\n## {subject}\n\n| Name | Is |\n|---|---|\n"
        for name, members in names.items():
            public = attrgetter(name)(fp)
            (folder / f"{name}.rst").write_text(api_page(name, public, members))
            index += f"| [`{name}`](api/{name}.rst) | {public.__doc__.splitlines()[0]} |\n"
        index += contents((f"api/{name}" for name in names), ":hidden:")
    with (SOURCE / "docs" / "api.md").open("a") as page:
        page.write(index)


def api_page(name: str, public: object, members: list[str]) -> str:
    """Return the page of one name. A class without Args has no public constructor to show."""
    kind = "class" if inspect.isclass(public) else "function"
    signature = "()" if kind == "class" and "Args:" not in public.__doc__ else ""
    lines = [name, "=" * len(name), "", f".. auto{kind}:: fenicsplas.{name}{signature}"]
    if members:
        lines.append(f"   :members: {', '.join(members)}")
    return "\n".join([*lines, "", "The examples use :doc:`a common setup <../api>`.", ""])


def write_gallery() -> None:
    """Run each demo on two ranks, and write a page with its picture, code and output."""
    index = SOURCE / "docs" / "gallery.md"
    folder = SOURCE / "docs" / "gallery"
    folder.mkdir()
    text = index.read_text()
    demos = re.findall(r"\[(.*?)\]\(\.\./demos/(\w+)\.py\)", text)
    text = re.sub(r"\.\./demos/(\w+)\.py", r"gallery/\1.md", text)
    for title, name in demos:
        print(f"Running demos/{name}.py", flush=True)
        script = ROOT / "demos" / f"{name}.py"
        with tempfile.TemporaryDirectory() as scratch:
            command = ["mpirun", "-n", "2", sys.executable, script]
            done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
            if done.returncode:
                sys.exit(done.stderr)
            (picture,) = Path(scratch).rglob("*.png")
            shutil.copy(picture, folder / f"{name}.png")
        code = script.read_text()
        summary = ast.get_docstring(ast.parse(code)).splitlines()[0]
        (folder / f"{name}.md").write_text(
            f"# {title}\n\n{summary}\n\n![Its {picture.stem}]({name}.png)\n\n"
            f"```python\n{code}```\n\nIt prints:\n\n```text\n{done.stdout}```\n"
        )
        text += f"\n## {title}\n\n[![{summary}](gallery/{name}.png)](gallery/{name}.md)\n"
    index.write_text(text + contents((f"gallery/{name}" for _, name in demos), ":hidden:"))


def main() -> int:
    """Build from scratch, so that every example is run, and return Sphinx's exit code."""
    shutil.rmtree(BUILD, ignore_errors=True)
    shutil.copytree(ROOT / "docs", SOURCE / "docs")
    shutil.copy(ROOT / "CONTRIBUTING.md", SOURCE)
    write_front_page()
    with mock(["torch", "safetensors"]):  # spares an install of several GB, for one page
        write_api_reference()
    write_gallery()
    options = "--fail-on-warning", "--nitpicky", "--quiet", "--conf-dir", ROOT / "docs"
    code = build_main([*map(str, options), str(SOURCE), str(BUILD / "html")])
    print("The site has warnings." if code else "Open build/docs/html/index.html")
    return code


if __name__ == "__main__":
    sys.exit(main())
