"""`python -m jaxcap` is the `jaxcap` command."""

from jaxcap.cli import main

if __name__ == "__main__":
    main()
