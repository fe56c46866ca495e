import struct

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix

import bmaplab as bl
from tests.log_files import save_mat_73

D0, D1 = np.array([[-2, 1], [0.5, -1]]), np.array([[0.75, 0.25], [0, 0.5]])
EXPECTED = np.array([D0, D1])


def cell_array(*matrices):
    cells = np.empty(len(matrices), dtype=object)
    cells[:] = list(matrices)
    return cells


def loaded(folder, keys):
    text = f'time = "continuous"\n[service]\nkind = "exponential"\nmean = 1\n[arrivals]\n{keys}\n'
    (folder / "model.toml").write_text(text, encoding="utf-8")
    return bl.load(folder / "model.toml").arrivals.matrices


def with_a_function_handle(path):
    """MATLAB stores one as a matrix of class 16, around structs that nest deep."""
    nested = {"value": D0}
    for _ in range(12):
        nested = {"workspace": nested}
    savemat(path, {"f": cell_array(nested), "D0": D0, "D1": D1})
    content = bytearray(path.read_bytes())
    struct.pack_into("=I", content, 144, 16)
    path.write_bytes(content)


WRITERS = {
    "cell.mat": lambda path: savemat(path, {"bmap": cell_array(D0, D1)}, do_compression=True),
    "named.mat": lambda path: savemat(path, {"D0": D0, "D1": D1, "comment": "text"}),
    "pages.mat": lambda path: savemat(path, {"D": np.dstack([D0, D1])}),
    "new_cell.mat": lambda path: save_mat_73(path, {"bmap": [D0, D1]}),
    "new_named.mat": lambda path: save_mat_73(path, {"D0": D0, "D1": D1}),
    "new_pages.mat": lambda path: save_mat_73(path, {"D": np.dstack([D0, D1])}),
    "sparse.mat": lambda path: savemat(path, {"D0": csc_matrix(D0), "D1": csc_matrix(D1)}, format="4"),
    "handle.mat": with_a_function_handle,
    "below.xlsx": lambda path: pd.DataFrame(np.vstack([D0, D1])).to_excel(path),
    "frame.csv": lambda path: pd.DataFrame(np.vstack([D0, D1])).to_csv(path, index=False),
    "below.csv.gz": lambda path: np.savetxt(path, np.vstack([D0, D1]), delimiter=","),
    "stack.npy": lambda path: np.save(path, EXPECTED),
    "named.npz": lambda path: np.savez_compressed(path, D1=D1, D0=D0),
    "below.csv": lambda path: np.savetxt(path, np.vstack([D0, D1]), delimiter=","),
    "beside.txt": lambda path: np.savetxt(path, np.hstack([D0, D1])),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_list_of_matrices_from_a_file_beside_the_model(tmp_path, name):
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(loaded(tmp_path, f'kind = "matrices"\nD = "{name}"'), EXPECTED)


@pytest.mark.parametrize(
    "keys",
    [
        'kind = "map"\nD0 = "[-2 1; 0.5 -1]"\nD1 = "[3/4, 1/4; 0, .5]"',
        'kind = "map"\nD0 = [[-2, 1], ["1/2", -1]]\nD1 = "named.mat"',
        'kind = "map"\nD0 = "cell.mat"\nD1 = "named.mat:D1"',
        'kind = "matrices"\nD = "{[\u22122 1; 0.5 \u22121], [0.75 0.25; 0 0.5]}"',
        'kind = "matrices"\nD = ["named.mat", "[0.75 0.25; 0 0.5]"]',
    ],
)
def test_strings_fractions_and_named_variables(tmp_path, keys):
    for name in ("named.mat", "cell.mat"):
        WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(loaded(tmp_path, keys), EXPECTED)


@pytest.mark.parametrize(
    "content",
    [
        b"-2;1\r\n0,5;-1\r\n",
        "-2\t1\n\n0.5\t\u22121\n".encode("utf-16"),
        "Matrice D0, caf\u00e9\n\na,b\n-2,1\n0.5,-1\n".encode("cp1252"),
        b",0,1\n0,-2,1\n1,0.5,-1\n",
        b'sep=;\n"-2";"1"\n"1/2";"-1"\n',
    ],
    ids=range(5),
)
def test_a_csv_as_people_save_it(tmp_path, content):
    (tmp_path / "d0.csv").write_bytes(content)
    np.testing.assert_array_equal(bl.MAP(tmp_path / "d0.csv", D1).matrices, EXPECTED)


def test_frames_and_sheets_are_matrices(tmp_path):
    named = pd.DataFrame(D0, index=["on", "off"], columns=["on", "off"])
    with pd.ExcelWriter(tmp_path / "map.xlsx") as writer:
        named.to_excel(writer, sheet_name="D0", startcol=2, startrow=1)
        pd.DataFrame(D1).to_excel(writer, sheet_name="D1", index=False, header=False)
    expected = bl.MAP(D0, D1)
    assert bl.MAP(named[["off", "on"]], pd.DataFrame(D1)) == expected
    assert bl.MAP(tmp_path / "map.xlsx", tmp_path / "map.xlsx") == expected
    assert bl.BMAP([named, f"{tmp_path}/map.xlsx:D1"]) == bl.BMAP([D0, D1])


@pytest.mark.parametrize("save", [savemat, save_mat_73, lambda path, arrays: np.savez(path, **arrays)])
def test_a_complex_matrix_is_refused_by_name_and_never_passed_over(tmp_path, save):
    path = tmp_path / ("d.mat" if save in (savemat, save_mat_73) else "d.npz")
    save(path, {"D0": D0 + 1j, "D1": D1})
    with pytest.raises(bl.BadInput, match="D0 holds complex numbers"):
        bl.MAP(path, path)
    save(path, {"D0": D0, "D1": D1, "D2": D1 * 1e-9j})
    with pytest.raises(bl.BadInput, match="D2 holds complex numbers"):
        bl.BMAP(path)


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    np.save(tmp_path / "d.npy", np.array([Trap()], dtype=object))
    np.savez(tmp_path / "d.npz", D=np.array([Trap()], dtype=object))
    for name in ("d.npy", "d.npz"):
        with pytest.raises(bl.BadInput, match="pickled"):
            bl.BMAP(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_what_is_too_large_or_too_deep_is_refused(tmp_path):
    np.savez_compressed(tmp_path / "large.npz", D=np.zeros((2400, 2400), dtype=np.int8))
    savemat(tmp_path / "large.mat", {"D": np.zeros((2400, 2400), dtype=np.int8)}, do_compression=True)
    nested = D0
    for _ in range(20):
        nested = cell_array(nested, None)[:1]
    savemat(tmp_path / "deep.mat", {"D": nested})
    for name, words in (("large.npz", "limit"), ("large.mat", "limit"), ("deep.mat", "nested")):
        with pytest.raises(bl.BadInput, match=words):
            bl.BMAP(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("d.csv", b"-2,1\n0.5,x\n-2,1\n", 'line 2: "x" is not a number'),
        ("d.csv", b"-2,1\n0.5\n-2,1\n", "line 2: its cells number 1"),
        ("d.csv", b"-2;1.5\n0,5;-1\n", "another decimal mark"),
        ("d.mat", b"not a matrix file at all, really", "not a readable .mat file"),
        ("d.mat", b"# Created by Octave 9", "-v7"),
    ],
)
def test_a_broken_file_is_named_with_its_cause(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(bl.BadInput) as caught:
        bl.MAP(tmp_path / name, D1)
    assert name in str(caught.value)
    assert words in str(caught.value)


def test_decimal_commas_in_a_string_are_not_guessed():
    with pytest.raises(bl.BadInput, match="comma may mark decimals"):
        bl.MAP("[-2 1; 0,5 -1]", D1)
