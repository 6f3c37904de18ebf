"""The form for a saddle point [K B^H; B -C]: an iterator for K, and one for the multipliers."""
