"""`python -m rsma_link` is the `rsma-link` command."""

from rsma_link.cli import main

main()
