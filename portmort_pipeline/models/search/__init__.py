"""Choose the terms of a model by BIC."""
