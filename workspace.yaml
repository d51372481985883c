load_from:
  - python_module:
      module_name: portmort_pipeline.definitions
      attribute: defs
