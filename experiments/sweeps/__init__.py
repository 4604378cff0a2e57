"""Many runs of some scenarios, on local cores or a Dask cluster: sweeps, and the search for margins."""
