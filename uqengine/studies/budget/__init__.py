"""Every error of a study's means: the solves that measure them, their sizes, and what would shrink them."""
