"""Arrays saved in each format, by the library that users would save them with where one exists."""

import json
import struct

import h5py
import numpy as np
import scipy.io


def npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)
    return path


def npz(path, compressed=False, **variables):
    with path.open("wb") as file:
        (np.savez_compressed if compressed else np.savez)(file, **variables)
    return path


def mat(path, compressed=False, **variables):
    with path.open("wb") as file:
        scipy.io.savemat(file, variables, do_compression=compressed)
    return path


def big_endian_mat(path, values, stored=">f8", claimed_shape=None):
    """One complex double array, as MathWorks' "MAT-File Format" lays it out. SciPy cannot."""

    def element(code, data):
        return struct.pack(">II", code, len(data)) + data + bytes(-len(data) % 8)

    code = {">f8": 9, ">i2": 3}[stored]
    matrix = (
        element(6, struct.pack(">II", 0x800 | 6, 0))
        + element(5, np.array(claimed_shape or values.shape, ">i4").tobytes())
        + element(1, b"h")
        + element(code, values.real.astype(stored).tobytes("F"))
        + element(code, values.imag.astype(stored).tobytes("F"))
    )
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI" + element(14, matrix))
    return path


def mat73(path, order="<", **variables):
    """As MATLAB's v7.3: a 512-byte header, transposed arrays, and complex numbers as compounds."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            values = np.atleast_2d(values).T
            if np.iscomplexobj(values):
                pairs = np.empty(values.shape, [("real", f"{order}f8"), ("imag", f"{order}f8")])
                pairs["real"], pairs["imag"] = values.real, values.imag
                values = pairs
            dataset = file.create_dataset(name, data=values, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def sigmf_pair(stem, values, datatype="cf32_le", stored="<f4", zero=0):
    """(snapshots, antennas) as one capture, or (snapshots, bins, antennas) as one a snapshot."""
    import sigmf

    data = stem.with_name(f"{stem.name}.sigmf-data")
    (np.stack([values.real, values.imag], axis=-1) + zero).astype(stored).tofile(data)
    about = {"core:datatype": datatype, "core:num_channels": values.shape[-1]}
    recording = sigmf.SigMFFile(data_file=data, global_info=about)
    for snapshot in range(len(values) if values.ndim == 3 else 1):
        recording.add_capture(snapshot * values.shape[1])
    recording.tofile(stem.with_name(f"{stem.name}.sigmf-meta"))
    return stem.with_name(f"{stem.name}.sigmf-meta")


def edit_json(path, change, encoding="utf-8"):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document), encoding=encoding)
    return path
