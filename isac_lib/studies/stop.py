"""How a notebook ends early when it has nothing to show."""

import builtins


class CalmExit(Exception):
    """Ends "Run All" like any error, but IPython shows what `_render_traceback_` gives.

    A real `SystemExit` would come with a traceback and advice on how to leave IPython.
    """

    def _render_traceback_(self) -> list[str]:
        return ["The notebook stops here."]


CalmExit.__name__ = "SystemExit"  # papermill knows a good end by this name, and by the code 0


def stop_if(condition: object, reason: str) -> None:
    """If `condition` holds, print `reason` and end the notebook's run without an error."""
    if condition:
        print(reason)
        raise CalmExit(0) if hasattr(builtins, "__IPYTHON__") else SystemExit(0)
