"""Lets `python -m designopt` stand for the `designopt` command."""

from designopt.cli import main

main()
