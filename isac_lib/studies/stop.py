"""How a notebook ends early when it has nothing to show."""


def stop_if(condition: object, reason: str) -> None:
    """If `condition` holds, print `reason` and end the notebook's run without an error."""
    if condition:
        print(reason)
        raise SystemExit(0)
