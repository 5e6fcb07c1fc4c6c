"""`python -m fastnoise` is the `fastnoise` command."""

from fastnoise.cli import console

if __name__ == "__main__":
    console()
