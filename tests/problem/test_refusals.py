import os

import pytest

from epsdelta.errors import ProblemError
from epsdelta.problem import check_distinct_names, load_problem

A = "[[0.9, 0], [0, 0.8]]"
PARK = "{lower: [4, -4], upper: [10, 0]}"
INPUTS = "  inputs: {lower: [-1], upper: [1]}\n"
FORMULA = '"!taken U park"'


def before_inputs(line):
    return INPUTS, f"  {line}\n{INPUTS}"


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        (A, "[[0.9, 0]]", "3: model.A", "square"),
        (A, "[0.9, 0, 0, 0.8]", "3: model.A", "row by row"),
        (A, "\n    - [0.9, 0]\n    - [0.8]", "5: model.A[1]", "row 2 has 1 entry"),
        (A, "\n    - [0.9, 0]\n    - [.nan, 0.8]", "5: model.A[1][0]", "NaN"),
        (A, "[[0.9, inf], [0, 0.8]]", "3: model.A", "row 1, column 2 is infinite"),
        (A, "[[0.9, true], [0, 0.8]]", "3: model.A[0][1]", "not a number"),
        (A, "[[0.9, 1/3], [0, 0.8]]", "3: model.A[0][1]", "not evaluated"),
        (A, "[[0,05], [0,08]]", "3: model.A[0][1]", "decimals with a point"),
        (A, '"[0,9 0; 0 0,8]"', "3: model.A[0]", "decimals with a point"),
        (A, '"[0.9 - 1; 0 0.8]"', "3: model.A[0][1]", "not a number"),
        (A, '"[[0.9; 0], [0; 0.8]]"', "3: model.A", "row by row"),
        (A, "plant.mat", "3: model.A", "{file: plant.mat}"),
        (A, "{fiel: plant.mat}", "3: model.A.fiel", "Did you mean `file`?"),
        (A, "!!python/object:os.system x", "3: model.A", "tag"),
        (A, "&loop [*loop]", "3: model.A[0]", "anchor"),
        ("[[0.7], [0.5]]", "[[0.7, 0.5]]", "4: model.B", "transposed"),
        (INPUTS, "", "4: model.B", "Add `inputs"),
        ("  B: [[0.7], [0.5]]\n", "", "4: model.inputs", "no `B`"),
        ("[-1]", "[-1, -1]", "5: model.inputs.lower", "B has 1 column"),
        ("[-1]", "[-inf]", "5: model.inputs.lower", "finite"),
        ("[-1]", "[2]", "5: model.inputs", "lower is above upper"),
        ("lower: [-1]", "min: [-1]", "5: model.inputs.min", "Did you mean `lower`?"),
        ("  inputs", "inputs", "5: inputs", "belongs under `model`"),
        ("  inputs", "\tinputs", "5", "not tabs"),
        (*before_inputs("Bw:"), "5: model.Bw", "no value"),
        (*before_inputs("D: 0"), "5: model.D", "feedthrough"),
        (*before_inputs("A: 1"), "5: model.A", "also on line 3"),
        (*before_inputs("noise: {std: 2}"), "5: model.noise.std", "squares"),
        (*before_inputs("noise: {covariance: [1, 1]}"), "5: model.noise.covariance", "on its diagonal"),
        (*before_inputs("noise: {covariance: [1 2; 2 1]}"), "5: model.noise.covariance", "semidefinite"),
        (*before_inputs("noise: {covariance: [1e9 0; 0 -1e-9]}"), "5: model.noise.covariance", "negative"),
        (
            *before_inputs("noise: {covariance: [1 1e-9; 1e-9 0]}"),
            "5: model.noise.covariance",
            "semidefinite",
        ),
        (*before_inputs("noise: {covariance: [1 0; 0.5 1]}"), "5: model.noise.covariance", "symmetric"),
        (PARK, "{lower: [4], upper: [10]}", "7: regions.park.lower", "one per output"),
        (PARK, "{lower: [4, 1], upper: [10, 0]}", "7: regions.park", "above upper in entry 2"),
        (PARK, "{lower: [4, inf], upper: [10, inf]}", "7: regions.park", "empty"),
        (PARK, "{lower: [4, 1]}", "7: regions.park", "open side"),
        (PARK, "{lower: [4, 1], upper: [5, 1e999]}", "7: regions.park.upper[1]", "limit"),
        (PARK, "[]", "7: regions.park", "empty"),
        (PARK, "[4, 10]", "7: regions.park[0]", "lower, upper, H, h, vertices"),
        (PARK, "{H: [1 1; -1 -1], h: [0, -1]}", "7: regions.park", "empty"),
        (PARK, "{H: [1 1; -1 -1], h: [1e-12, -2e-12]}", "7: regions.park", "empty"),
        (PARK, "{H: [1 0; -1 0], h: [0, -1]}", "7: regions.park", "empty"),
        (PARK, "{H: [1 1; 0 0], h: [0, 1]}", "7: regions.park.H[1]", "zero"),
        (PARK, "{vertices: [0 0; 1 1; 2 2]}", "7: regions.park.vertices", "no volume"),
        (PARK, "[{vertics: [0 0]}]", "7: regions.park[0].vertics", "Did you mean `vertices`?"),
        ("  taken:", "  park:", "8: regions.park", "duplicate"),
        ("  taken:", "  true:", "8: regions.true", "constant"),
        (FORMULA, "F Park", "9: formula", "Did you mean `park`?"),
        (FORMULA, "Fpark", "9: formula", "`F park`"),
        (FORMULA, "F exit", "9: formula", "regions are: park, taken"),
        (FORMULA, "!taken U", "9: formula", "\n    !taken U\n            ^"),
        (FORMULA, "[] park", "9: formula", "G[0,n]"),
        ("formula", "fromula", "9: fromula", "Did you mean `formula`?"),
        ("[[0.1, 0.000001]]", "[0.1, 0, 0]", "10: initial_states", "2 columns"),
        ("[[0.1, 0.000001]]", "[[0.1, 0]\nbound: tight", "11", "from line 10"),
        ("", "grid: {cells: 5, cell_size: 1}", "11: grid", "not both"),
        ("", "grid: {lower: [0, 0]}", "11: grid", "both `lower` and `upper`"),
        ("", "grid: {lower: [0, 0], upper: [1, 0]}", "11: grid", "below upper"),
        ("", "grid: {cells: 2.5}", "11: grid.cells", "whole"),
        ("", "grid: {cells: [1, 2, 3]}", "11: grid.cells", "2 entries"),
        ("", "grid:\n  cell_size: 1,5", "12: grid.cell_size", "decimals with a point"),
        ("", "grid: {cell_size: 0,5}", "11: grid.5", "decimals with a point"),
        ("", "grid: {lower: 0, upper: 1}\nreduction: {}", "11: grid", "`reduction.order`"),
        ("", "relation: {delta: 0, epsilon: 1}", "11: relation", "either"),
        ("", "relation: {delta: [0.1, 1]}", "11: relation.delta", "below 1"),
        ("", "relation: {delta: [0.1, 1e-1]}", "11: relation.delta[1]", "repeated"),
        ("", "relation: {epsilon: 0}", "11: relation.epsilon", "above 0"),
        ("", "relation: {delta: 0, feedback: 1}", "11: relation.feedback", "below 1"),
        ("", "relation: cell\nbound: classic", "11: relation", "ellipsoid"),
        ("", "reduction: {order: 2}", "11: reduction.order", "below the model's 2 states"),
        ("", "reduction: off", "11: reduction", "'none'"),
        ("", "bound: loose", "11: bound", "'tight' or 'classic'"),
        ("", "simulation: {runs: 0}", "11: simulation.runs", "at least 1"),
        ("", "---\nbound: tight", "12", "second document"),
        ("", "bound: \x07", "11", "U+0007"),
    ],
)
def test_messages_give_file_line_key_and_cause(refusal, edited, old, new, place, cause):
    message = refusal(edited(old, new))
    assert f"my problem.yaml, line {place}: " in message
    assert cause in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"# nothing\n", "empty"),
        (b"- 1\n", "keys and values"),
        (b"model: {A: 1}\nregions: {}", "`formula` is missing"),
        (b"PK\x03\x04\x00\x00\x81", "not text"),
        ("description: Парковка".encode("cp1251"), "Save the file as UTF-8"),
    ],
)
def test_files_that_are_no_problem(refusal, content, cause):
    assert cause in refusal(content)


def test_paths_that_are_no_file(tmp_path):
    (tmp_path / "parking.yaml").touch()
    with pytest.raises(ProblemError, match="no such file. Did you mean `parking.yaml`"):
        load_problem(tmp_path / "parking.yml")
    with pytest.raises(ProblemError, match="folder"):
        load_problem(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe.yaml")
    with pytest.raises(ProblemError, match="not a regular file"):
        load_problem(tmp_path / "pipe.yaml")


def test_two_problems_with_one_name(tmp_path):
    paths = [tmp_path / name for name in ("b.yaml", "a.yaml", "B.yml")]
    check_distinct_names(paths[:2])
    with pytest.raises(ProblemError, match=r"b\.yaml and .*B\.yml: two problems have the same name"):
        check_distinct_names(paths)
