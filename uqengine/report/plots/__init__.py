"""Each function draws on the Matplotlib axes `ax`, or on a new figure's, and returns them."""
