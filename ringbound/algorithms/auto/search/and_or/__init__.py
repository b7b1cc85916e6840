"""Search that solves independent parts of a node apart, and remembers what it found for them."""
