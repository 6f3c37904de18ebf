"""How A is seen, and the choice among those forms."""
