"""The ``designkit`` command with all its subcommands loaded, as sphinx-click needs them."""

import click

from designkit.cli import main as lazy

context = click.Context(lazy)
commands = {name: lazy.get_command(context, name) for name in lazy.list_commands(context)}
for name, command in commands.items():
    command.name = name  # That of its entry point, which is what users type.
main = click.Group("designkit", commands, params=lazy.params, help=lazy.help)
