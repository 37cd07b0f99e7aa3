site_name: ots-pipeline
site_description: Optimal transmission switching with open solvers
strict: true
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
theme:
  name: material
  font: false  # the pages fetch nothing
  features: [content.code.copy, navigation.sections, navigation.footer]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            preload_modules: [ots]
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - solving.md
      - ac.md
      - hours.md
      - matpower.md
      - pandapower.md
      - psse.md
      - tables.md
      - sweeps.md
      - serving.md
      - reports.md
  - Reference:
      - options.md
      - store.md
      - api.md
      - glossary.md
  - Methods and evidence:
      - methods.md
      - auto.md
      - ac-method.md
      - papers.md
      - benchmarks.md
  - contributing.md
