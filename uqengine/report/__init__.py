"""A store in words, tables and figures. `findings` and `tables` serve the terminal too."""
