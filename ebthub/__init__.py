"""A store-and-forward hub for energy-market documents.

`ebthub.client` is the only module offered to other programs. All others are internal.
"""

__version__ = "0.1.0"
