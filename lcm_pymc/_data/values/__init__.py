"""What a cell means: a result, a number, a label or a gap."""
