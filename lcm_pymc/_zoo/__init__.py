"""List the zoo, and set our results beside the published ones."""
