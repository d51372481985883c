# Used by `dagster dev` when DAGSTER_HOME is not set.
telemetry:
  enabled: false
nux:
  enabled: false
concurrency:
  runs:
    max_concurrent_runs: 1
