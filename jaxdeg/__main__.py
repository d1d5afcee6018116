"""`python -m jaxdeg`."""

from jaxdeg.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
