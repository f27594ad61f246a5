"""`python -m causalreg_cli` is `causalreg`."""

from causalreg_cli.cli.main import main

if __name__ == "__main__":
    main()
