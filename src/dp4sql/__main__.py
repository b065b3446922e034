"""`python -m dp4sql`."""

from dp4sql.cli.main import run

if __name__ == "__main__":
    run()
