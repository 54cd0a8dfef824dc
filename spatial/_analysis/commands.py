from epifield._cli import Commands


def add_commands(commands: Commands) -> None:
    pass
