"""What a study says of the next part: its scatter, its design values, and what decides them."""
