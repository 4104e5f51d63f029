"""Results in the formats of other programs: tables and material cards."""
