"""`python -m bayes_nsbr` is the command `bayes-nsbr`."""

from bayes_nsbr._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
