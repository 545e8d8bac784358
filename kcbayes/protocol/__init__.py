"""The rules that choose from the data: the instability, the subset, τ and the weights."""
