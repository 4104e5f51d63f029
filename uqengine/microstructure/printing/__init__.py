"""What a printer does to a structure: waviness, down-skin, and members that differ in thickness."""
