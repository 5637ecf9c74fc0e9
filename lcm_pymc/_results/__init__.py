"""Fits and what users ask of them."""
