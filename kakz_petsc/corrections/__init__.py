"""How a subspace is solved."""
