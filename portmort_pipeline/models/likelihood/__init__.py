"""The log-likelihood of a model and its derivatives, evaluated fast."""
