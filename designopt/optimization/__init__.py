"""Runs a plan's stages within their budget."""
