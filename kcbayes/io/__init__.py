"""Tables and settings in; netCDF in and out."""
