"""Lets `python -m drengine` stand for the drengine command."""

from drengine.cli import main

if __name__ == "__main__":
    main()
