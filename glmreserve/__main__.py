"""Run the command line as ``python -m glmreserve``."""

from .cli import main

if __name__ == "__main__":
    main()
