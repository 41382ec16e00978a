import click


@click.command()
def grc() -> None: ...
