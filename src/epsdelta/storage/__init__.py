"""Files: atomic writes, the NetCDF format, and export."""
