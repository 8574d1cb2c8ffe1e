site_name: discrim_assets
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
hooks: [docs/site.py]
exclude_docs: |
  /*.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Guides:
      - Police stops: guides/police_stops.md
      - Bail: guides/bail_decisions.md
      - Lending, hiring and pay: guides/lending_decisions.md
      - Credit models: guides/mortgage_credit.md
      - Audits: guides/housing_audit.md
      - Policy effects: guides/speeding_penalties.md
  - How to:
      - tutorial.md
      - formats.md
      - reports.md
      - sharing.md
      - python.md
      - operations.md
      - troubleshooting.md
  - trust.md
  - Reference:
      - commands.md
      - study_file.md
      - reading.md
      - data_check.md
      - reference/study_file.md
      - Police stops: reference/police_stops.md
      - Bail: reference/bail_decisions.md
      - Lending, hiring and pay: reference/lending_decisions.md
      - Credit models: reference/mortgage_credit.md
      - Audits: reference/housing_audit.md
      - Policy effects: reference/speeding_penalties.md
  - Methods in detail:
      - statistics.md
      - Police stops: methods/police_stops.md
      - Bail: methods/bail_decisions.md
      - Lending, hiring and pay: methods/lending_decisions.md
      - Credit models: methods/mortgage_credit.md
      - Audits: methods/housing_audit.md
      - Policy effects: methods/speeding_penalties.md
  - Calibration:
      - Police stops: calibration/police_stops.md
      - Bail: calibration/bail_decisions.md
      - Lending, hiring and pay: calibration/lending_decisions.md
      - Credit models: calibration/mortgage_credit.md
      - Audits: calibration/housing_audit.md
      - Policy effects: calibration/speeding_penalties.md
  - Replications:
      - Police stops: replication/police_stops.md
      - Bail: replication/bail_decisions.md
      - Credit models: replication/mortgage_credit.md
      - Audits: replication/housing_audit.md
      - Policy effects: replication/speeding_penalties.md
  - Developers:
      - CONTRIBUTING.md
      - architecture.md
      - stan.md
      - performance.md
  - CHANGELOG.md
