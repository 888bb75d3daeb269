# These run the tools of the extra `lint`, so that their versions are those of .ci/run.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: import-contracts
        name: import contracts
        entry: lint-imports
        language: system
        files: ^weakiv/
        pass_filenames: false
