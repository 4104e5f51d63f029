"""Hot spots: the greatest stress concentrations."""
