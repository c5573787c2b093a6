# These run the tools of the active environment, so they agree with CI. Install them with the extra "lint".
repos:
  - repo: local
    hooks:
      - { id: ruff, name: ruff, entry: ruff check --fix, language: system, types_or: [python, pyi] }
      - { id: format, name: ruff format, entry: ruff format, language: system, types_or: [python, pyi] }
      - { id: mypy, name: mypy, entry: mypy, language: system, files: ^jaxcap/, pass_filenames: false }
      - id: layers
        name: import-linter
        entry: lint-imports --no-cache
        language: system
        files: ^jaxcap/
        pass_filenames: false
