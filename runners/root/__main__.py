"""`python -m acc_epq`, which is the `acc-epq` command."""

from acc_epq.runners.cli import main

if __name__ == "__main__":
    main()
