"""The `ringbound` command, which heeds signals before it loads anything large."""

from ringbound.engine import interrupts


def main() -> None:
    with interrupts.exiting_on_signals():
        with interrupts.hold:
            from ringbound import cli
            from ringbound.engine.jit import helpers
        with helpers.employed():
            cli.main()


if __name__ == "__main__":
    main()
