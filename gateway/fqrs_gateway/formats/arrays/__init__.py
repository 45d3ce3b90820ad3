"""Files of arrays, as researchers keep them: NumPy, MATLAB and HDF5. One may hold a whole cohort."""
