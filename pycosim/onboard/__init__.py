"""The flight computer as C for the vehicle, and as an FMU. `pycosim.export` is in `exporting`."""
