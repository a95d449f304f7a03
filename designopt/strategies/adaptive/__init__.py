"""A search for one objective that decides as it goes, from the results alone.

It descends first. If independent descents agree, that is all. If not, `Effort` shares the evaluations between
further descents and global `Methods`, and `Findings` keeps what they reach.
"""

from designopt.strategies.adaptive.strategy import Adaptive

__all__ = ["Adaptive"]
