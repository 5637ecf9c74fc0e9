"""NUTS, Gibbs sampling and optimisation."""
