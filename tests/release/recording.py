"""What the releases' programs share, and the script that records their figures.

With the release installed, and `tests` alone on the path, from any other folder:

    python -m release.recording program_0_2 > figures_0_2.json
"""

import contextlib
import importlib
import io
import json
import os
import runpy
import signal
import sys
import tempfile
import warnings

import numpy as np

import fenicsplas as fp


def size(values):
    return float(np.linalg.norm(np.ravel(values)))


def raised(kind, call):
    try:
        call()
    except kind as error:
        return error
    return None


def run_command_line(arguments):
    """Do in this process what `python -m fenicsplas` does. Return its exit code and its output."""
    stdout, stderr, code = io.StringIO(), io.StringIO(), 0
    with contextlib.ExitStack() as stack:
        for number in signal.SIGINT, signal.SIGTERM:
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.callback(setattr, sys, "argv", sys.argv)
        stack.enter_context(contextlib.redirect_stdout(stdout))
        stack.enter_context(contextlib.redirect_stderr(stderr))
        stack.enter_context(warnings.catch_warnings(action="default", category=UserWarning))
        sys.argv = ["fenicsplas", *arguments]
        try:
            runpy.run_module("fenicsplas", run_name="__main__")
        except SystemExit as stop:
            code = stop.code or 0
    return code, stdout.getvalue(), stderr.getvalue()


def command(line):
    code, stdout, stderr = run_command_line(line.split())
    if code:
        raise RuntimeError(f"{line}: {stderr}")
    return stdout


def figures_of(part, folder):
    """Run one part of a program in an empty folder, and return its figures as plain data."""
    ignoring_doubts = warnings.catch_warnings(action="ignore", category=fp.FenicsplasWarning)
    with contextlib.chdir(folder), ignoring_doubts:
        return json.loads(json.dumps(dict(part()), default=lambda array: array.tolist()))


def record(program):
    """Print the figures of a program's parts as JSON, one to a line."""
    sections = []
    for part in importlib.import_module(f"release.{program}").PARTS:
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
            os.environ["FENICSPLAS_CACHE"] = cache
            figures = figures_of(part, folder)
        lines = [f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in figures.items()]
        sections.append(f' "{part.__name__}": {{\n' + ",\n".join(lines) + "\n }")
    print("{\n" + ",\n".join(sections) + "\n}")


if __name__ == "__main__":
    record(sys.argv[1])
