"""Tables drawn from fitted models: comparisons, effects, time levels and delays."""
