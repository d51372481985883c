"""The one basis: the reference tables times effects with normal priors, at today's level."""
