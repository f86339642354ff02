"""Choose the array that holds the channels: the one that is named, or the only one that could."""

from collections.abc import Sequence
from dataclasses import replace

from isac_lib._support import checks
from isac_lib.files import parts
from isac_lib.files.entry import Entries, Entry

_NO_NUMBERS = ("text", "logical values", "values of type bool")


def named(entries: Entries, variable: str | Sequence[str]) -> tuple[str, ...]:
    """The entries' names for `variable`: one array, or a real and an imaginary part."""
    given = variable if isinstance(variable, tuple | list) and len(variable) == 2 else [variable]
    if not all(isinstance(name, str) for name in given) or len(set(given)) < len(given):
        raise ValueError(
            f"variable must be a name, or those of a real and an imaginary part, got {variable!r}"
        )
    if len(given) == 2 and parts.is_polar(" ".join(map(str, given))):
        raise ValueError(
            f"{variable} look like a magnitude and a phase, and only real and imaginary parts can "
            "be joined. Save the complex channels instead"
        )
    names = tuple(_followed(entries, str(name)) for name in given)
    for name in names:
        if name not in entries:
            inside = [other for other in entries if other.startswith(name + ".")]
            raise ValueError(f"there is no array {name!r}. {_listing(entries, inside or entries)}")
    for pair in _split_arrays(entries):
        if names == pair[::-1]:
            raise ValueError(f"the real part comes first: pass variable={pair}")
        if len(names) == 1 and names[0] in pair:
            checks.warn(
                f"{names[0]} looks like one part of complex channels: variable={pair} reads both"
            )
    return names


def _followed(entries: Entries, name: str) -> str:
    """The entry's name for `name`, which may pass through links, or be HDF5's /a/H for a.H."""
    if name in entries and entries[name].link is None:
        return name
    links = {link: entry.link for link, entry in entries.items() if entry.link is not None}
    for _ in range(16):  # HDF5's own limit, since links may form a circle
        name = name.strip("/")
        dotted = name.replace("/", ".")
        passed = [link for link in links if f"{dotted}.".startswith(f"{link}.")]
        # A slash always ends a name. A dot may be part of one, as in H.old beside a link H, so
        # there the longest name that is listed counts.
        at_slash = [link for link in passed if name[len(link) :].startswith("/")]
        longest = dotted if dotted in entries else max(passed, key=len, default=dotted)
        link = min(at_slash, key=len, default=longest)
        if link not in links:
            break
        name = f"{links[link]}/{name[len(link) + 1 :]}"
    return dotted


def only(entries: Entries, call: str, layout: str) -> str:
    """The name of the one array that could be the channels.

    An error repeats the user's call, of which `call` comes before `variable=` and `layout` after.
    """
    numeric = {name: entry for name, entry in entries.items() if entry.has_numbers}
    pairs = [pair for pair in _split_arrays(numeric) if numeric[pair[0]].size > 1]
    paired = {name for pair in pairs for name in pair}
    found = {n: e for n, e in numeric.items() if n in paired or not _is_setting(e)} or numeric
    # Real or unreadable cells beside a complex matrix are taken for positions or settings.
    likely = [name for name, entry in found.items() if entry.is_complex or _is_plain(entry)]
    if len(likely) == 1 and _is_complex_matrix(found[likely[0]]):
        found = {likely[0]: found[likely[0]]}
    if len(found) == 1:
        _warn_of_others(entries, *found)
        return next(iter(found))
    if not found:
        raise ValueError(f"there is no numeric array. {_listing(entries, entries)}")
    joins = "".join(
        f"\n{pair[0]} and {pair[1]} look like real and imaginary parts. To join them:"
        f"\n    {call}, variable={pair}{layout})"
        for pair in pairs[:3]
    )
    raise ValueError(
        "several arrays could be the channels. Give variable= the name of the one that holds "
        "them whole, or the names of their real and imaginary parts as a pair. "
        + _listing(entries, found)
        + joins
    )


def _warn_of_others(entries: Entries, chosen: str) -> None:
    """Warn if an array that was passed over cannot be read, or is as large as the chosen one."""
    for name, entry in entries.items():
        as_large = entry.size >= max(entries[chosen].size, 2)
        if name != chosen and (entry.hides_numbers or (as_large and entry.kind not in _NO_NUMBERS)):
            reason = "holds only real cells" if entry.kind == "numbers" else "cannot be read"
            checks.warn(
                f"{chosen} is taken for the channels, as {name} {reason}. "
                f"If that is right, pass variable={chosen!r}"
            )
            return


def _is_setting(entry: Entry) -> bool:
    """Whether it is a scalar, or cells or structs with one real number each."""
    scalars = all(length == 1 for length in entry.shape[entry.outer_axes :])
    return entry.kind == "numbers" and (entry.size == 1 or (scalars and not entry.is_complex))


def _is_plain(entry: Entry) -> bool:
    return entry.kind == "numbers" and not entry.outer_axes


def _is_complex_matrix(entry: Entry) -> bool:
    return _is_plain(entry) and entry.is_complex and entry.size > max(entry.shape, default=1)


def _split_arrays(entries: Entries) -> list[tuple[str, str]]:
    """The pairs of real arrays whose names and shapes make them the parts of a complex one."""
    real = [name for name, e in entries.items() if e.kind == "numbers" and not e.is_complex]
    pairs = [(real[i], real[j]) for i, j in parts.pairs(real)]
    return [(a, b) for a, b in pairs if entries[a].shape == entries[b].shape]


def _listing(entries: Entries, names: Entries | list[str], most: int = 30) -> str:
    lines = []
    for name in list(names)[:most]:
        entry = entries[name]
        kind = "complex numbers" if entry.is_complex and entry.kind == "numbers" else entry.kind
        lines.append(
            f"\n  {name} {entry.shape}: {kind}" + " in cells or structs" * bool(entry.outer_axes)
        )
    if len(names) > most:
        lines.append(f"\n  and {len(names) - most} more")
    return "Found:" + ("".join(lines) or " nothing")


def joined(entries: Entries, names: tuple[str, ...]) -> Entry:
    """One entry for the named array or its two parts, once they are fit to be read."""
    for name in names:
        entries[name].check(name)
    first, last = entries[names[0]], entries[names[-1]]
    if first.shape != last.shape:
        raise ValueError(f"{' and '.join(names)} differ in shape: {first.shape} and {last.shape}")
    if len(names) == 1:
        return replace(first, reader=lambda: first.read(names[0]))
    return replace(
        first, is_complex=True, reader=lambda: parts.join(*(entries[n].read(n) for n in names))
    )
