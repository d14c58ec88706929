"""The way in. Ctrl-C is taken care of before anything slow is imported."""


def main() -> None:
    try:
        from surcli.interface.cli.signals import stop_promptly

        stop_promptly()
    except KeyboardInterrupt:
        raise SystemExit(130) from None
    from surcli.interface.cli import main as program

    program.main()


if __name__ == "__main__":
    main()
