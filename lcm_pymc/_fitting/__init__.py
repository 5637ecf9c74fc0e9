"""`fit`, `mle` and their results; refits, comparison and storage."""
