"""Readers of STL, OBJ and COLLADA files.

The usual libraries are made for pictures, and pass over what they cannot parse. A collision shape with a piece
missing gives a false verdict, so each reader here uses every face, warns of what has none, or raises `ValueError`.
"""
