"""One module for each sub-command, listed in `pilotload.cli.COMMANDS`."""
