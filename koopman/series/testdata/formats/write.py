"""Writes the files in this folder, with h5py, netCDF4, pyarrow and SciPy.

Unless its name says otherwise, an array holds 0, 1, 2, ... in row-major order.
"""

import datetime
import decimal

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.io
import scipy.sparse


def ramp(*shape: int) -> np.ndarray:
    return np.arange(np.prod(shape), dtype=float).reshape(shape)


X = ramp(30, 2)
T = 0.5 * ramp(30)
Z = X[:, :1] + 1j * X[:, 1:]


def write_storage(name: str, libver: str) -> None:
    """Each way of storing X, which the two versions index differently."""
    with h5py.File(name, "w", libver=libver) as f:
        g = f.create_group("ok")
        for dtype in ["<f8", ">f4", "f2", ">i2", "u1"]:
            g.create_dataset("type" + dtype[-2:], data=X.astype(dtype))
        f["named"] = np.dtype("f4")
        g.create_dataset("named_type", data=X, dtype=f["named"])
        g["complex"] = Z
        g.create_dataset("chunked", data=X, chunks=(7, 1))
        g.create_dataset("single", data=X, chunks=(30, 2), compression="gzip")
        g.create_dataset("gzip", data=X, chunks=(8, 2), compression="gzip", shuffle=True, fletcher32=True)
        g.create_dataset("lzf", data=X, chunks=(16, 2), compression="lzf")
        g.create_dataset("growing", data=X, chunks=(1, 1), maxshape=(None, 3))
        g.create_dataset("widening", data=X, chunks=(4, 1), maxshape=(40, None), compression="gzip")
        g.create_dataset("unbounded", data=X, chunks=(4, 1), maxshape=(None, None), compression="gzip")
        g.create_dataset("filled", (30, 2), "f8", chunks=(1, 1), fillvalue=59)
        g["filled"][:29] = X[:29]
        g["filled"][29, 0] = 58
        compact, early = h5py.h5p.create(h5py.h5p.DATASET_CREATE), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        compact.set_layout(h5py.h5d.COMPACT)
        early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        g.create_dataset("compact", data=X, dcpl=compact)
        g.create_dataset("early", data=X, chunks=(8, 1), dcpl=early)
        g["loop"] = g
        g["soft"] = h5py.SoftLink("/ok/gzip")
        f.create_dataset("scaled", data=X, scaleoffset=2)
        f["text"] = ["a", "b"]
        f["elsewhere"] = h5py.ExternalLink("other.h5", "/x")
        f.create_dataset("huge", (1 << 20, 1 << 14), "f8", chunks=(64, 64))
        f.create_dataset("zeros", (1 << 20, 64), "f8", chunks=(64, 64))


def write_hdf5() -> None:
    write_storage("earliest.h5", "earliest")
    write_storage("latest.h5", "latest")
    with h5py.File("many-chunks.h5", "w", libver="latest") as f:
        for name, most in [("fixed", None), ("growing", (None, 2)), ("unbounded", (None, None))]:
            f.create_dataset(name, data=ramp(600, 2).astype("u2"), chunks=(1, 1), maxshape=most)
    with h5py.File("groups.h5", "w") as f:
        f["slow/t"], f["slow/x"], f["fast/t"], f["fast/x"] = 4 * T, -X, T, X
        f["bare/x"] = X
        f["bare"].attrs["sample_rate"] = 2
    with h5py.File("table.h5", "w", userblock_size=1024) as f:
        f["log"] = np.rec.fromarrays([T, X[:, 0], np.full(30, b"ok"), X[:, 1].astype("i4")], names="time,a,state,b")
    with h5py.File("deep.h5", "w", libver="latest") as f:
        f["g/" * 17 + "x"] = X


def write_matlab() -> None:
    scipy.io.savemat("v4.mat", {"t": T, "x": X, "note": "text"}, format="4")
    scipy.io.savemat("v4-kinds.mat", {"z": Z, "small": X.astype("u1"), "sparse": scipy.sparse.eye(3)}, format="4")
    with h5py.File("v73.mat", "w", userblock_size=512) as f:

        def put(name: str, value: np.ndarray, kind: str = "double", **options: str) -> h5py.Dataset:
            dataset = f.create_dataset(name, data=value.T, **options)
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            return dataset

        put("s/x", X, compression="gzip")
        put("s/dt", np.array([[0.5]]))
        f["s"].attrs["MATLAB_class"] = np.bytes_("struct")
        put("z", np.rec.fromarrays([Z.real, Z.imag], names="real,imag"))
        put("note", np.array([[104, 105]], "u2"), "char")
        put("runs", np.array([[put("#refs#/a", X).ref, put("#refs#/b", X[:20]).ref]], h5py.ref_dtype), "cell")
        put("table", np.ones((6, 1), "u4"), "table").attrs["MATLAB_object_decode"] = 3
    with open("v73.mat", "r+b") as f:
        f.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_netcdf(name: str, kind: str) -> None:
    """Two packed columns, hourly, and a field with one masked point."""
    for suffix in ["", "-field"]:
        with netCDF4.Dataset(name + suffix + ".nc", "w", format=kind) as f:
            for axis, size in [("time", None), ("lat", 2), ("lon", 3), ("ends", 2)]:
                f.createDimension(axis, size)
            time = f.createVariable("time", "f8", "time")
            time.units, time[:] = "hours since 2024-01-01 00:00:00", ramp(30)
            f.createVariable("time_bnds", "f4", ("time", "ends"))[:] = X
            f.createVariable("lat", "f4", "lat")[:] = [10, 20]
            f.createVariable("area", "f4", ("lat", "lon"))[:] = 1
            if suffix:
                field = f.createVariable("sst", "f4", ("time", "lat", "lon"), zlib=True, fill_value=-999)
                field[:] = np.ma.masked_where(ramp(30, 2, 3) % 6 == 5, ramp(30, 2, 3))
                continue
            for j, column in enumerate("ab"):
                v = f.createVariable(column, "i2", "time", zlib=True)
                v.setncatts({f"remark{k}": "x" * 100 for k in range(10)})
                v.units, v.scale_factor, v.add_offset = "K", 0.5, 10.0
                v[:] = X[:, j]


def write_parquet() -> None:
    table = pa.table({"t": T, "a": X[:, 0], "b": X[:, 1].astype("i4")})
    for codec in ["none", "snappy", "gzip", "zstd", "brotli", "lz4"]:
        pq.write_table(table, codec + ".parquet", compression=codec, row_group_size=16, store_schema=False)
    pq.write_table(table, "pages-v2.parquet", data_page_version="2.0", use_dictionary=False, data_page_size=1, write_batch_size=8)
    hours = pd.date_range("2024-01-01", periods=30, freq="h", tz="UTC")
    pd.DataFrame(X, index=hours, columns=["0", "1"]).to_parquet("pandas.parquet")
    pq.write_table(pa.table({"when": hours.tz_localize(None), "a": X[:, 0], "b": X[:, 1]}), "int96.parquet", use_deprecated_int96_timestamps=True)
    kinds = {
        "run": pa.array(["p", "p", "p", "q", "q"]).dictionary_encode(),
        "date": [datetime.date(2024, 1, day) for day in [1, 2, 3, 1, 2]],
        "price": [decimal.Decimal(text) for text in ["-1.25", "2.50", "3.00", "4.00", "5.00"]],
        "trace": [[1.0, 2.0]] * 5,
        "pose": [{"x": x} for x in [1.0, 2.0, None, 4.0, 5.0]],
        "large": pa.array([4_000_000_000] * 5, pa.uint32()),
        "half": np.full(5, 0.5, "f2"),
        "valve": [True, False, True, False, True],
    }
    pq.write_table(pa.table(kinds), "kinds.parquet")
    nested = pa.array([1.0])
    for _ in range(17):
        nested = pa.StructArray.from_arrays([nested], ["s"])
    pq.write_table(pa.table({"s": nested}), "deep.parquet", store_schema=False)
    pq.write_table(pa.table({"x": np.zeros(4_000_000)}), "zeros.parquet", use_dictionary=False, compression="zstd", data_page_size=1 << 26, max_rows_per_page=1 << 22, row_group_size=1 << 22)


if __name__ == "__main__":
    write_hdf5()
    write_matlab()
    write_netcdf("netcdf4", "NETCDF4")
    write_netcdf("cdf1", "NETCDF3_CLASSIC")
    write_netcdf("cdf2", "NETCDF3_64BIT_OFFSET")
    write_netcdf("cdf5", "NETCDF3_64BIT_DATA")
    write_parquet()
