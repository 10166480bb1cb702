import shutil

import pytest
from support.commands import built_once, run, write_problem


@pytest.fixture
def solved(tmp_path_factory, tmp_path):
    """A folder of this test's own with tiny.yaml, and out/ after a run on two cores."""

    def build(folder):
        run(write_problem(folder / "tiny.yaml"), "-o", "out", "--cores", 2, cwd=folder)

    return shutil.copytree(built_once(tmp_path_factory, "solved", build), tmp_path / "solved", symlinks=True)
