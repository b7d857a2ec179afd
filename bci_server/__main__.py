"""`python -m bci_server`."""

from bci_server.cli import main

if __name__ == "__main__":
    main()
