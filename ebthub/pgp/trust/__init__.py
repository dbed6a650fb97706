"""Signed statements between ebthubs and spokes, by which each side follows the keys and certificate of the other."""
