"""Find each model's maximum likelihood, and report its parameters."""
