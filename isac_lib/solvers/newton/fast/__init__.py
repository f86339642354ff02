"""The fast path of `newton`: one place for the target, no binding limit, many drops at once."""
