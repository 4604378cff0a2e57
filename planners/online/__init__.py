"""Cho, Suh, Lim, Yang and Im's look-ahead splines. docs/online-splines.md explains them."""
