# The manual as a site. `zensical serve` shows it, and CI builds it strictly.
site_name: jaxcap
site_description: How many animals are there?
theme:
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - A start: [index.md, answer.md, from-r.md, glossary.md]
  - Your study: [removal.md, surveys.md, change.md, closed.md, continuous.md, spatial.md, open.md, survival.md]
  - Reference: [files.md, command.md, flags.md, python.md]
  - Statisticians: [toolkit.md, simulation.md, equations.md, evidence.md]
  - API: [api/everyday.md, api/data.md, api/estimators.md, api/toolkit.md]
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
