"""Mechanical models that problems share: SI floats and arrays in and out.

Import the module you need. This one stays empty so that a plain NumPy model never loads Numba.
"""
