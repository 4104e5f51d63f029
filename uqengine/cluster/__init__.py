"""Running work on Dask. No other part imports its scheduler."""
