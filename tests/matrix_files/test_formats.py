"""Files as their tools save them, and files that must be refused."""

import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from cdmagfa.config.channels import parse_channels
from cdmagfa.config.values import Problem
from cdmagfa.matrix_files.load import load_channels

H = (np.random.default_rng(1).standard_normal((12, 6, 4, 2)) @ [1, 1j]).astype(np.complex64)
LAST = H.transpose(1, 2, 0)
MATLAB_FILES = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def read(file, **settings):
    channels, warnings = load_channels(parse_channels({"file": file} | settings))
    return channels.content, warnings


def scaled(matrices):
    return matrices / np.mean(np.sum(abs(matrices) ** 2, axis=-2)) ** 0.5


def compound(values):
    both = np.empty(values.shape, [("real", "<f8"), ("imag", "<f8")])
    both["real"], both["imag"] = values.real, values.imag
    return both


def hdf5(name, **datasets):
    with h5py.File(name, "w") as file:
        for key, values in datasets.items():
            file.create_dataset(key.replace("__", "/"), data=values, compression="gzip")


def matlab_7_3(name, values):
    with h5py.File(name, "w", userblock_size=512) as file:
        file["H"], file["snr"] = compound(values.T), [[3.0]]
        file["H"].attrs["MATLAB_class"] = np.bytes_("double")
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize(
    ("name", "save", "settings"),
    [
        ("h.npy", lambda f: np.save(f, H), {}),
        ("h.npy", lambda f: np.save(f, np.asfortranarray(H).astype(">c16")), {}),
        ("h.npy", lambda f: np.save(f, H.astype(np.clongdouble)), {}),
        ("h.npy", lambda f: np.save(f, H[:, None, :, :, None]), {}),
        ("h.npy", lambda f: np.save(f, H.mT), {"axes": "frame,user,chip"}),
        ("h.npy", lambda f: np.save(f, H.reshape(3, 4, 6, 4)), {"axes": "frame,frame,chip,user"}),
        (
            "h.npy",
            lambda f: np.save(f, np.stack([H.real, H.imag], 1)),
            {"axes": "frame,part,chip,user"},
        ),
        ("h.npz", lambda f: np.savez_compressed(f, snr=[1, 2, 3], H=H), {}),
        ("h.npz", lambda f: np.savez(f, a=H.real, b=H.imag), {"variable": ["a", "b"]}),
        ("h.mat", lambda f: scipy.io.savemat(f, {"H": LAST, "p": {"f": 3e9}, "s": "ab"}), {}),
        ("h.mat", lambda f: matlab_7_3(f, LAST), {}),
        ("h.mat", lambda f: matlab_7_3(f, LAST), {"axes": "chip,user,frame"}),
        ("h.h5", lambda f: hdf5(f, run__H=H, times=np.arange(12)), {}),
        ("h.h5", lambda f: hdf5(f, run__H=compound(H), G=H.real), {"variable": "/run/H"}),
    ],
)
def test_every_way_of_saving_gives_the_same_set(name, save, settings):
    save(name)
    content, warnings = read(name, **settings)
    np.testing.assert_allclose(content.matrices, scaled(H), rtol=1e-5)
    assert (content.digest, warnings) == (read(H)[0].digest, [])


@pytest.mark.parametrize("values", [1e-7 * H, 1e-30 * H, H.real.astype(np.float16), H[0].real > 0])
def test_a_set_is_scaled_once(values):
    expected = scaled(values.astype(complex)).reshape(-1, 6, 4)
    np.testing.assert_allclose(read(values)[0].matrices, expected, rtol=1e-5)
    controlled = read(values, power_control=True)[0].matrices
    np.testing.assert_allclose(np.linalg.norm(controlled, axis=1), 1, rtol=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "1+2i,-3\n0.5,4e0i\n2,1\n",
        "\ufeff1+2i;-3\r\n0,5;4i\r\n2;1\r\n",
        "# H\n (1+2j)  (-3+0j)\n (0.5+0j)  (0+4j)\n2 1",
    ],
)
def test_one_matrix_as_text(text):
    Path("h.csv").write_text(text, "utf-8")
    expected = scaled(np.array([[1 + 2j, -3], [0.5, 4j], [2, 1]]))
    np.testing.assert_allclose(read("h.csv")[0].matrices[0], expected, rtol=1e-6)


def test_a_sparse_matrix_is_its_dense_one():
    scipy.io.savemat("h.mat", {"S": sparse.csc_array(H[0].astype(complex))})
    digests = {read(each)[0].digest for each in (H[0], sparse.csr_array(H[0]), "h.mat")}
    assert len(digests) == 1


@pytest.mark.skipif(not MATLAB_FILES.exists(), reason="this SciPy has no test files")
def test_every_file_that_matlab_wrote_is_read_as_scipy_reads_it_or_refused():
    taken = 0
    for path in sorted(MATLAB_FILES.glob("test*.mat")):
        try:
            content, _ = read(path, axes="chip,user,frame")
        except Problem as problem:
            assert str(problem).startswith(path.name)
            continue
        if "hdf5" not in path.name:
            arrays = [each for each in scipy.io.loadmat(path).values() if hasattr(each, "shape")]
            largest = max(arrays, key=lambda each: min(each.shape))
            dense = np.atleast_3d(largest.toarray() if sparse.issparse(largest) else largest)
            expected = scaled(dense.transpose(2, 0, 1).astype(complex))
            np.testing.assert_allclose(content.matrices, expected, rtol=1e-5)
        taken += 1
    assert taken > 20


@given(st.integers(1, 99), st.sampled_from([8, 16, 64]), st.integers(2, 8), st.booleans())
def test_frames_at_the_other_end_never_pass_in_silence(count, chips, users, matlab):
    values = np.random.default_rng(1).standard_normal((count, chips, users))
    scipy.io.savemat("h.mat", {"H": values})
    try:
        content, warnings = read("h.mat" if matlab else values.transpose(1, 2, 0))
    except Problem as problem:
        assert "channels.axes" in str(problem)
    else:
        assert warnings or content.shape == values.shape


def cut(name, save):
    save(name)
    Path(name).write_bytes(Path(name).read_bytes()[:-200])


def linked(name, how):
    hdf5("other.h5", H=H.real)
    with h5py.File(name, "w") as file:
        if how == "link":
            file["H"] = h5py.ExternalLink("other.h5", "H")
        elif how == "raw":
            file.create_dataset("H", H.shape, "f4", external=[("other.h5", 0, 4 * H.size)])
        else:
            layout = h5py.VirtualLayout(H.shape, "f4")
            layout[:] = h5py.VirtualSource("other.h5", "H", H.shape)
            file.create_virtual_dataset("H", layout)


def huge(name):
    """Only a header: were it read, it would be found cut short."""
    with zipfile.ZipFile(name, "w") as archive, archive.open("H.npy", "w") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**7, 64, 16)}
        np.lib.format.write_array_header_1_0(file, header)


def changed(place, value):
    values = H.copy()
    values[place] = value
    return values


@pytest.mark.parametrize(
    ("name", "save", "words"),
    [
        ("h.npy", lambda f: np.save(f, np.array([H, None], object)), "pickle"),
        ("h.npz", lambda f: np.savez(f, H=np.array([H, None], object)), "pickle"),
        ("h.pkl", lambda f: Path(f).write_bytes(pickle.dumps(H)), "pickle"),
        *(("h.h5", lambda f, how=how: linked(f, how), "links") for how in ("link", "raw", "view")),
        ("h.npy", lambda f: cut(f, lambda f: np.save(f, H)), "cut short"),
        ("h.npz", lambda f: cut(f, lambda f: np.savez(f, H)), "cut short"),
        ("h.mat", lambda f: cut(f, lambda f: scipy.io.savemat(f, {"H": LAST})), "cut short"),
        ("h.h5", lambda f: cut(f, lambda f: hdf5(f, H=H)), "cut short"),
        ("h.npz", huge, "limit is 4 GiB"),
        ("h.npy", lambda f: np.save(f, changed((7, 1, 2), np.nan)), "matrix 7 holds NaN"),
        ("h.npy", lambda f: np.save(f, changed((3, ..., 1), 0)), "column 1 of matrix 3 is zero"),
        ("h.npz", lambda f: np.savez(f, a=H, b=H), r"a \(12, 6, 4\), b .*channels.variable"),
        ("h.npy", lambda f: np.save(f, LAST), r"ambiguous.*\[chip, user, frame\] for 12 matrices"),
        ("h.npy", lambda f: np.save(f, H.reshape(3, 4, 6, 4)), "channels.axes"),
        ("h.csv", lambda f: Path(f).write_text("a,b\n1,2"), "line 1"),
        ("h.csv", lambda f: Path(f).write_text("1,2\n3"), "line 2"),
        ("h.csv", lambda f: Path(f).write_text("1,2\n#DIV/0!,3\n4,5"), "line 2"),
        ("h.csv", lambda f: Path(f).write_text("1,2\n(3.5),4"), "negative"),
        ("h.npy", lambda f: None, "No such file"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(name, save, words):
    save(name)
    with pytest.raises(Problem, match=words):
        read(name)
