# These are the checks of .ci/run. They use the tools in .venv: install '.[lint]' there first.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^xr_extremes/
        pass_filenames: false
      - id: layers
        name: imports point down
        entry: .venv/bin/lint-imports
        language: system
        files: ^xr_extremes/
        pass_filenames: false
