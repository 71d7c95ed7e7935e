"""`python -m jaxspat`."""

from jaxspat.cli.app import main

main()
