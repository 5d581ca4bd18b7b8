"""`python -m nbglm` is the `nbglm` command."""

from nbglm.notebook.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
