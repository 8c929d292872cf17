"""Run the package as it was at an earlier commit."""

import hashlib
import io
import os
import subprocess
import sys
import zipfile
from importlib.metadata import distributions
from pathlib import Path

ROOT = Path(__file__).parents[2]


def git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout


def extract(commit, folder):
    """Put that commit's package into the folder, unless it is there already."""
    if not (folder / "complete").exists():
        archive = git("archive", "--format=zip", commit, "skoptlabel")
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        (folder / "complete").touch()


def environment_for(folder):
    """Return the variables under which Python imports the package in `folder`, and today's tests.

    Start it outside the checkout, as Python looks in its working folder first.
    """
    return os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}"}


def fingerprint(programs):
    """Return a checksum of these files, the installed libraries and the path of the real data.

    Kept results depend on all three.
    """
    data = os.environ.get("SKOPTLABEL_TEST_DATA", "")
    libraries = sorted(f"{one.name} {one.version}" for one in distributions())
    sources = [path.read_text("utf-8") for path in sorted(programs)]
    parts = [sys.version, data, *libraries, *sources]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:16]
