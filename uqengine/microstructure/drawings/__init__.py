"""Reading, repairing and measuring the CAD files behind a `Surface`."""
