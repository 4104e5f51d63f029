"""A store's figures as tables of text, for the page and for the terminal."""
