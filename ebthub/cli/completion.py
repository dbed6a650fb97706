"""Shell completion."""

import click
from click.shell_completion import get_completion_class


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print a shell's script for completing these commands. In ~/.bashrc: eval "$(ebthub completion bash)" """
    if script := get_completion_class(shell):
        click.echo(script(context.find_root().command, {}, "ebthub", "_EBTHUB_COMPLETE").source())
