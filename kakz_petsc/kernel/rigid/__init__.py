"""A solid's rigid motions, from its stiffness matrix alone. `recovery` says how."""
