"""From a file or DataFrame to distinct rows with counts."""
