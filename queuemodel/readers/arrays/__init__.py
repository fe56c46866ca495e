"""Files that hold named arrays: .npy, .npz, .mat and HDF5. Nothing is ever unpickled."""

from queuemodel.errors import BadInput, suggestion
from queuemodel.readers.arrays.hdf5 import hdf5_variables
from queuemodel.readers.arrays.matlab import matlab_variables
from queuemodel.readers.arrays.numpy_files import npy_variables, npz_variables
from queuemodel.readers.arrays.variable import Variable
from queuemodel.readers.file_formats import Format
from queuemodel.readers.limits import require_at_most
from queuemodel.readers.unpacking import DataFile

READERS = {
    Format.NPY: npy_variables,
    Format.NPZ: npz_variables,
    Format.MATLAB: matlab_variables,
    Format.HDF5: hdf5_variables,
}


def variables_of(file: DataFile) -> dict[str, Variable]:
    """Those that the file's name asks for. Their sizes are checked before any is loaded."""
    variables = READERS[file.format](file)
    for variable in variables.values():
        require_at_most(variable.entries, file.limits.entries, "entries in one array")
    require_at_most(sum(each.entries for each in variables.values()), file.limits.all_entries, "entries in all")
    if file.part is None:
        return variables
    if file.part not in variables:
        raise BadInput("", f"has no variable named {file.part}. {suggestion(file.part, list(variables)[:50])}")
    return {file.part: variables[file.part]}
