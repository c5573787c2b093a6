# The manual as a site. `zensical serve` shows it, and CI builds it strictly.
site_name: jaxcap
site_description: How many animals are there?
theme:
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - index.md
  - A first analysis: [walkthrough.md, choosing.md, differ.md, from-r.md]
  - Reference: [files.md, command.md, python.md, intervals.md, stability.md, glossary.md]
  - The methods: [removal.md, surveys.md, closed.md, continuous.md, open.md, survival.md]
  - Statisticians:
      - toolkit.md
      - worked.md
      - jax.md
      - simulation.md
      - Tutorials: [tutorials/temperature.md, tutorials/sites.md, tutorials/effort.md, tutorials/numpyro.md]
      - internals.md
  - API: [api/everyday.md, api/data.md, api/estimators.md, api/toolkit.md]
  - Evidence: [coverage.md, behaviour.md, equations.md, papers.md]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            docstring_section_style: list
            inherited_members: true
            members_order: source
            docstring_options: { warn_missing_types: false, returns_multiple_items: false }
