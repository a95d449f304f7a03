"""The `designopt` command. Each command imports what it needs when it runs, so that --help is instant."""


def main() -> None:
    from designopt.cli.commands import app

    app(prog_name="designopt")
