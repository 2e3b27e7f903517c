"""Planar arrays: their view, their echoes and noise, and the way from elements to directions."""
