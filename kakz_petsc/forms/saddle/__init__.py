"""The form for a saddle point [K B^H; B -C]: a cycle for K, and one for the multipliers."""
