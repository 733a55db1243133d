"""Labels, time axes and NetCDF conventions that the estimators share."""
