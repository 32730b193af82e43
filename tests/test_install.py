import shutil
import sys

import pytest

from fastdemand._kernels.compiler.cache import cache_folders
from tests.support.processes import ROOT, finished

pytestmark = pytest.mark.installs
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def succeed(*command, **options):
    done = finished(command, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_demo_outside_the_checkout(tmp_path, source):
    if source == "wheel":
        succeed(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    succeed(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, package)
    place = {"cwd": tmp_path, "PYTHONPATH": site, "FASTDEMAND_CACHE_DIR": cache_folders()[0]}
    found = succeed(sys.executable, "-c", "import fastdemand; print(fastdemand.__file__)", **place)
    assert found.startswith(str(site))
    printed = succeed(site / "bin/fastdemand", "demo", "--markets", "100", **place)
    assert "the published EM" in printed
    assert "M00000" in (tmp_path / "demo/out/report.html").read_text(encoding="utf-8")
