"""teflow as pip installs it, used from outside the checkout."""

import os
import subprocess
import sys
import zipfile

import pytest
from support import ROOT, random_file


@pytest.mark.slow
def test_the_wheel_sends_a_file_with_its_bundled_flowgraph(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    sent = random_file(tmp_path / "sent", 3000)
    script = (
        "import teflow; assert '/site/' in teflow.__file__;"
        "teflow.load('flowgraphs/paper.toml').run('sent', 'got')"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()
