"""Reading the results of laboratory tests."""
