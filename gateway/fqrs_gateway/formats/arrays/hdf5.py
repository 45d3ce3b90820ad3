"""HDF5, and MATLAB's version 7.3, which is HDF5 with its axes reversed. h5py is loaded late."""

import math
from collections.abc import Iterator
from typing import Any, Final

import numpy as np

from fqrs_gateway.formats.arrays.matlab import text_rows
from fqrs_gateway.formats.arrays.variables import BLOCK_BYTES, Array, Contents, Variable, literal, transposed
from fqrs_gateway.formats.common import fields
from fqrs_gateway.formats.common.limits import MAX_CHANNELS, MAX_INPUT_BYTES, MAX_NODES
from fqrs_shared.errors import check_count

# A chunk is inflated whole, however little of it is read.
_LARGEST_CHUNK_BYTES: Final = 8 * MAX_INPUT_BYTES
_MOST_LETTERS: Final = 2**20
_DEEPEST_GROUP: Final = 8


def list_hdf5(contents: Contents) -> None:
    try:
        import h5py
    except ImportError:
        raise fields.missing_extra("An HDF5 or MATLAB 7.3 file", "hdf5") from None
    root = contents.resources.enter_context(h5py.File(contents.file, "r"))
    for count, (path, node) in enumerate(_walk(root, "", 0)):
        check_count(count, MAX_CHANNELS, "variables")
        if isinstance(node, h5py.Dataset) and (variable := _variable(node, contents.is_limited)):
            contents.add(path, variable)
        for name in node.attrs:
            attribute = node.attrs.get_id(name)
            is_plain = attribute.dtype.kind in "iufS" or h5py.check_string_dtype(attribute.dtype)
            if is_plain and attribute.shape is not None and 0 < math.prod(attribute.shape) <= MAX_NODES:
                contents.add(f"{path}/{name}".lstrip("/"), literal(np.asarray(node.attrs[name])))


def _walk(node: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Follows no link, since one could lead to another file."""
    import h5py

    yield path, node
    if isinstance(node, h5py.Group) and depth < _DEEPEST_GROUP:
        for name in node:
            # MATLAB keeps the contents of cells under #refs#.
            if not str(name).startswith("#") and isinstance(node.get(name, getlink=True), h5py.HardLink):
                yield from _walk(node[name], f"{path}/{name}".lstrip("/"), depth + 1)


def _variable(dataset: Any, is_limited: bool) -> Variable | None:
    import h5py

    if dataset.is_virtual or dataset.external:
        raise fields.unsupported("HDF5 data that is stored in other files is not read.")
    if not dataset.size:
        return None
    chunk_bytes = math.prod(dataset.chunks or (1,)) * dataset.dtype.itemsize
    check_count(
        chunk_bytes, MAX_INPUT_BYTES if is_limited else _LARGEST_CHUNK_BYTES, "bytes in an HDF5 chunk"
    )
    matlab_class = dataset.attrs.get("MATLAB_class")
    if matlab_class in (b"char", "char"):
        return text_rows(np.atleast_2d(dataset[()]).T) if dataset.size <= _MOST_LETTERS else None
    if matlab_class in (b"cell", "cell"):
        return _cell_texts(dataset, is_limited) if dataset.size <= MAX_CHANNELS else None
    if dataset.dtype.kind not in "iufS" and not h5py.check_string_dtype(dataset.dtype):
        return None
    if not dataset.shape:
        return literal(np.asarray(dataset[()]))

    def read(axis: int, start: int, stop: int) -> Array:
        return np.asarray(dataset[(slice(None),) * axis + (slice(start, stop),)])

    def together(axis: int) -> int:
        fitting = max(1, BLOCK_BYTES * dataset.shape[axis] // (dataset.size * dataset.dtype.itemsize))
        return int(min(dataset.chunks[axis], 4 * fitting) if dataset.chunks else fitting if axis else 1)

    variable = Variable(dataset.shape, dataset.dtype, read, together)
    return variable if matlab_class is None else transposed(variable)


def _cell_texts(dataset: Any, is_limited: bool) -> Variable | None:
    texts = []
    for reference in dataset[()].ravel():
        cell = dataset.file[reference]
        is_text = cell.attrs.get("MATLAB_class") in (b"char", "char") and cell.size <= MAX_CHANNELS
        if not (is_text and (text := _variable(cell, is_limited))):
            return None
        texts.append(text.whole()[0])
    return literal(np.array(texts))
