"""The `flexenv` command. Subcommands import the library when they run, so that `--help` is quick."""
