"""The subcommands of `gvfmm`."""
