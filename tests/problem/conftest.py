import pytest

from epsdelta.errors import ProblemError
from epsdelta.problem import load_problem

PARKING = """\
description: Café parking
model:
  A: [[0.9, 0], [0, 0.8]]
  B: [[0.7], [0.5]]
  inputs: {lower: [-1], upper: [1]}
regions:
  park: {lower: [4, -4], upper: [10, 0]}
  taken: {lower: [4, 0], upper: [10, .inf]}
formula: "!taken U park"
initial_states: [[0.1, 0.000001]]
"""


@pytest.fixture
def parking():
    return PARKING


@pytest.fixture
def load(tmp_path):
    """Loads text or bytes as a problem file."""

    def load_content(content, name="my problem.yaml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_problem(path)

    return load_content


@pytest.fixture
def edited():
    """The parking file with one piece replaced, or with a line added where ``old`` is empty."""

    def edit(old, new):
        assert old in PARKING
        return PARKING.replace(old, new) if old else PARKING + new

    return edit


@pytest.fixture
def refusal(load):
    def message(content):
        with pytest.raises(ProblemError) as error:
            load(content)
        return str(error.value)

    return message
