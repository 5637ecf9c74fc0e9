"""From draws to quantities: summaries, predictions, schemes and criteria."""
