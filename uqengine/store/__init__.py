"""The result store. No other part writes Zarr. docs/reference/store.md describes the format."""
