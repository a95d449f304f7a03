"""Tetrahedra whose blades are plates: solved as shells, fitted once, and then as quick to use as beams."""
