"""The experiments of Ke and Luo, "Robust Kaczmarz methods for nearly singular linear systems"."""
