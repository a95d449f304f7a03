"""The callers of a problem's model."""
