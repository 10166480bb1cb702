"""Controllers with guaranteed probabilities for linear Gaussian systems."""
