"""IWRF time series, the pulse format of NCAR, CSU-CHILL and LROSE."""
