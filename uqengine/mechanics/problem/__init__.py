"""The boundary value problem: a body, its loads and its supports."""
