"""The result store. No other part writes Zarr. docs/results.md describes the format."""
