load_from:
  - python_module: discrim_assets.definitions
