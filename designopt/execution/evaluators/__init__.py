"""The callers of a problem's model.

`nominal` evaluates designs as they are. `cases` does so for the analyses, with other values and
parameters, and `robust` evaluates each design together with its scatter.
"""
