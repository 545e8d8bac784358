"""What must hold of a result along ``measurand``."""

import numpy as np
import xarray as xr

import kcbayes as kc


def assert_joins(joint, alone, folder):
    """Assert that a result has the numbers and findings of each measurand's own, and is stored."""
    assert list(joint["measurand"].values) == list(alone)
    for name, own in alone.items():
        part = joint.sel(measurand=name)
        assert kc.findings(part) == [each.at(measurand=name) for each in kc.findings(own)]
        part = part.sel({dim: labels.to_numpy() for dim, labels in own.indexes.items()})
        if "draw" in own.dims:
            part = part.isel(draw=slice(own.sizes["draw"]))
        for variable, values in own.items():
            np.testing.assert_array_equal(part[variable], values, err_msg=variable)
    kc.save(joint, folder / "joint.nc")
    xr.testing.assert_identical(kc.load(folder / "joint.nc"), joint)
