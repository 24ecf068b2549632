"""The subcommands of `reach-avoid`: each module's function `command` runs under the module's name.

Every module here is imported to print `--help`, so each imports its heavy dependencies inside `command`.
"""
