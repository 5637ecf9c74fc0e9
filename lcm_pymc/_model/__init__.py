"""From a specification and data to one likelihood, and to a PyMC model."""
