"""Relaxations of G y = b, for a Gram operator G."""
