site_name: flexcosim
site_description: Co-simulation of flexibility markets on AC grids, with every step checked by pandapower
use_directory_urls: false  # so that the links also work when site/index.html is opened from disk

theme:
  name: material
  custom_dir: docs_site/theme
  font: false  # the site makes no request to another host
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.top]

extra_css: [tables.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - docs_site/reference.py
  - docs_site/formulas.py

markdown_extensions:
  - attr_list
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - autorefs: { link_titles: false }
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs_site/docstrings.py]
            preload_modules: [agents, network]  # most public classes live there
            docstring_style: google
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_multiple_items: false }
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-day.md
      - tutorials/check-an-approximation.md
      - tutorials/test-a-strategy.md
  - How-to guides:
      - guides/own-grid.md
      - guides/market-or-cable.md
      - guides/heat-pumps-and-cars.md
      - guides/own-market.md
      - guides/tso-and-dso.md
      - guides/figure-for-a-paper.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/api.md
      - reference/scenarios.md
      - reference/keys.md
      - reference/results.md
      - reference/report.md
      - reference/grids.md
      - reference/series.md
      - reference/plugins.md
      - reference/sweeps.md
      - reference/cosimulation.md
      - reference/bidding.md
      - reference/performance.md
  - Method:
      - method/models.md
      - method/controls.md
      - method/alternatives.md
      - method/phases.md
      - method/transmission.md
      - method/horizon.md
      - method/regions.md
      - method/uncertainty.md
      - method/hosting.md
      - method/errors.md
      - method/papers.md
      - method/architecture.md
  - Glossary: glossary.md
