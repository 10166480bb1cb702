import io
import random
import struct

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from epsdelta.errors import ProblemError

MATRIX = np.array([[0.9, -0.25], [1e-6, 3]])


@pytest.fixture
def read(tmp_path, load):
    """Reads a file as one matrix of a two-state model."""

    def read_matrix(name, content, options="", key="C"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        model = {"A": "[1 0; 0 1]", key: f"{{file: {name}, {options}}}"}
        entries = ", ".join(f"{key}: {value}" for key, value in model.items())
        return load(f"model: {{{entries}}}\nregions: {{}}\nformula: true").to_dict()["model"][key]

    return read_matrix


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


OTHERS = {"notes": "text", "record": {"gain": 1}, "long_signal": np.zeros(200_000)}
BINARY_FILES = {
    "plain.mat": saved(savemat, {"C": MATRIX, "A": 1}),
    "packed.MAT": saved(savemat, OTHERS | {"C": MATRIX}, do_compression=True),
    "sparse.mat": saved(savemat, {"C": sparse.csc_array(MATRIX)}),
    "version4.mat": saved(savemat, {"A": 1, "C": MATRIX}, format="4"),
    "my plant.npz": saved(np.savez, A=1, C=MATRIX),
    "packed.npz": saved(np.savez_compressed, MATRIX),
    "fortran.npy": saved(np.save, np.asfortranarray(MATRIX).astype(">f8")),
}


@pytest.mark.parametrize("name", BINARY_FILES)
def test_binary_files(read, name):
    assert read(name, BINARY_FILES[name]) == MATRIX.tolist()


def test_named_variables_and_matlab_vectors(read):
    content = saved(savemat, {"drift": np.array([1, 2], dtype=np.int16), "offset": [3, 4]})
    assert read("plant.mat", content, "name: drift", key="offset") == [1, 2]


@pytest.mark.parametrize(
    ("name", "content", "options", "cause"),
    [
        ("m.mat", b"MATLAB 7.3 MAT-file" + bytes(600), "", "v7.3.*`-v7`"),
        ("m.mat", saved(savemat, {"Cd": 1, "A": 1}), "name: cd", "Did you mean `Cd`"),
        ("m.mat", saved(savemat, {"C": {"gain": 1}}), "", "struct"),
        ("m.mat", saved(savemat, {"C": MATRIX * 1j}), "", "real numbers"),
        ("m.mat", BINARY_FILES["packed.MAT"][:-9], "", "damaged"),
        (
            "m.mat",
            BINARY_FILES["sparse.mat"].replace(struct.pack("3i", 0, 2, 4), struct.pack("3i", 0, 2, 0)),
            "",
            "damaged",
        ),
        ("m.npy", saved(np.save, np.array([{}])), "", "pickle"),
        ("m.npz", saved(np.savez, C=np.array([{}])), "", "pickle"),
        ("m.npy", saved(np.save, np.zeros((2, 2, 2))), "", "3 dimensions"),
        ("m.npy", saved(np.save, MATRIX * [1, np.nan]), "", "row 1, column 2 is NaN"),
        ("m.npy", BINARY_FILES["fortran.npy"], "name: C", "Remove `name`"),
        ("m.xlsx", b"PK", "", "Save the matrix as"),
        ("m.csv", "1,2\n3\n", "", "2 x 1 matrix"),
        ("m.csv", "1.5,2\n3,4,5\n", "", "line 2 has 3 entries"),
        ("m.csv", "1,2\n,4\n", "", "line 2, entry 1: this cell is empty"),
        ("m.csv", "1,2\n3,4\nTotal,6\n", "", "line 3, entry 1"),
        ("m.csv", "#N/A,#N/A\n3,4\n", "", "line 1, entry 1"),
        ("m.csv", "NA,NA\n3,4\n", "", "line 1, entry 1"),
        ("m.csv", "1.o,2.o\n3,4\n", "", "line 1, entry 1"),
        ("m.csv", "0,5;1.5\n", "", "one decimal mark"),
        ("m.csv", "1.250;3\n", "", "decimals or thousands"),
        ("m.csv", '"1,250",3\n', "", "decimals or thousands"),
        ("m.csv", "0,1\n0.5,2.0\n", "", "`header: true`"),
        ("m.csv", "x2,x1\nm,kg\n1.5,2\n", "", "`x2` comes before `x1`.*`header: true`"),
        ("m.csv", "x,y\n", "", "no numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_refused_files(read, name, content, options, cause):
    with pytest.raises(ProblemError, match=f"line 1: model.C: .*{cause}"):
        read(name, content, options)


@pytest.mark.parametrize(
    "content",
    [
        "0.9,-0.25\n1e-6,3",
        '"0.9", "−0.25"\r\n1e-6, 3\r\n',
        "0,9;-0,25\n1,0E-06;3\n",
        "0.9;-0.25;\n1e-6;3;\n",
        '"0,9","-0,25"\n1e-6,3\n',
        "0,9\t-0,25\n1e-6\t3\n".encode("utf-16"),
        "  0.9  -0.25\n  1e-6   3\n",
        "0,9 -0,25\n1e-6 3\n",
        "sep=;\nMatrix C, März 2024;;\n;;\nx1;x2;\n-;K;\n0,9;-0,25;\n\n1e-6;3;\n".encode("cp1252"),
        "Plant 2; output matrix\n\nx 1,x 2\n0.9,-0.25\n1e-6,3\n,\n",
        "# saved by numpy\n#\n9.0e-01 -2.5e-01\n1.0e-06 3.0e+00\n",
        ",0,1\n0,0.9,-0.25\n1,1e-06,3.0\n",
        "id,x1,x2\n1,0.9,-0.25\n2,1e-06,3.0\n",
        ",x1,x2\ny1,0.9,-0.25\ny2,1e-6,3\n",
        ",,\n,0.9,-0.25\n,1e-6,3\n",
    ],
)
def test_tables(read, content):
    assert read("m.csv", content) == MATRIX.tolist()


def test_the_shape_or_an_option_settles_a_doubtful_table(read):
    assert read("m.csv", "1,5\n2,5\n", key="A") == [[1, 5], [2, 5]]
    assert read("m.csv", "1,5\n2,5\n", key="offset") == [1.5, 2.5]
    assert read("m.csv", "0,5\n1\n", key="Bw") == [[0.5], [1]]
    assert read("m.csv", "w\n1\n0,5\n", key="Bw") == [[1], [0.5]]
    with pytest.raises(ProblemError, match="one number or two"):
        read("m.csv", "1,5\n2,5\n", key="Bw")
    assert read("m.csv", "1,5\n2,5\n", 'decimal: ","', key="Bw") == [[1.5], [2.5]]
    assert read("m.csv", "1,5\n2,5\n", 'decimal: "."', key="Bw") == [[1, 5], [2, 5]]
    assert read("m.csv", "0,1\n0.9,-0.25\n1e-06,3.0\n", key="A") == MATRIX.tolist()
    assert read("m.csv", "0,1\n0.5,2.0\n", key="A") == [[0, 1], [0.5, 2]]
    assert read("m.csv", "0,1\n0.5,2.0\n", "header: true") == [[0.5, 2]]
    assert read("m.csv", "x2,x1\n0.5,2.0\n", "header: true") == [[0.5, 2]]
    assert read("m.csv", "x9,x10\n0.5,2.0\n") == read("m.csv", "x2,v1\n0.5,2.0\n") == [[0.5, 2]]
    assert read("m.csv", "# x,y\n0.5,2.0\n1,1\n", "header: true") == [[0.5, 2], [1, 1]]


@pytest.mark.parametrize("name", BINARY_FILES)
def test_damaged_files_give_a_matrix_or_a_problem_error(read, name):
    rng = random.Random(name)
    refused = 0
    for _ in range(60):
        content = bytearray(BINARY_FILES[name])
        for _ in range(rng.randint(1, 3)):
            content[rng.randrange(len(content))] = rng.choice([0, 14, 255, rng.randrange(256)])
        try:
            assert np.isfinite(read(name, bytes(content))).all()
        except ProblemError:
            refused += 1
    assert refused
