"""Algorithms on sparse matrices. An entry M[k, j] is the edge j -> k throughout."""
