"""`python -m thetastream`."""

from thetastream.cli import main

if __name__ == "__main__":
    main()
