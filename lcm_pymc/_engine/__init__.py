"""Samplers and the optimiser. A problem goes in, and arrays come out."""
