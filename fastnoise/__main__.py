"""`python -m fastnoise` is the `fastnoise` command."""

from .cli import console

if __name__ == "__main__":
    console()
