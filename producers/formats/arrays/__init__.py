"""Pulses in MATLAB, NumPy, netCDF and HDF5 files.

`containers` opens a file as named `variables`. `layout` says which of them means what. `samples`, `columns`, `clock`
and `ranges` check and convert them, a few megabytes at a time (`slabs`), and `reader` joins the results into blocks.
"""
