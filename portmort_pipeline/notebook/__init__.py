"""The functions offered at the package root. Each calls what the pipeline calls, in the same order."""
