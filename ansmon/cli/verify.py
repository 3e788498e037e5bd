"""ansmon verify"""

from pathlib import Path

import click

from ansmon.base.errors import StoreError
from ansmon.cli.options import config_option, read_config


@click.command("verify")
@config_option
@click.option(
    "--repair",
    is_flag=True,
    help="Rebuild what is damaged, from the level below or from the sources.",
)
def command(config_path: Path | None, repair: bool) -> None:
    """Read the whole store, and name what is damaged."""
    from ansmon.cli.console import progress_bar
    from ansmon.cli.writer import carry_out
    from ansmon.tasks.verify import find_damage
    from ansmon.tasks.workspace import Workspace

    if repair:
        carry_out(config_path, "repair", {})
        return
    space = Workspace.reading(read_config(config_path))
    with progress_bar("verify") as progress:
        damage = find_damage(space.store, progress)
    for path, cause in damage.items():
        click.echo(f"{path}: damaged: {cause}")
    if damage:
        raise StoreError(f"damaged files: {len(damage)}; run `ansmon verify --repair`")
    click.echo("no damage found")
