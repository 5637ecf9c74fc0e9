"""What a user declares: priors, rates, dependence and verification, as plain values."""
