"""Install the pinned packages and this checkout into .venv, unless that is already done."""

# Any Python from 3.6 on can read this file, so that an old one gets a clear message.
import argparse
import hashlib
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
# The Python versions for which every pinned package has a wheel.
OLDEST, NEWEST = (3, 11), (3, 14)


def succeeds(*command: object) -> bool:
    """Whether a command can be started and ends well. Its output is dropped."""
    try:
        words = [str(word) for word in command]
        return subprocess.call(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) == 0
    except OSError:
        return False


def require_suitable_python() -> None:
    if not OLDEST <= sys.version_info[:2] <= NEWEST:
        sys.exit(
            "error: the pinned packages need Python {}.{} to {}.{}, and this is {}.{}. Name one of "
            "those, as in `make setup PYTHON=python3.12`. The library alone, by `pip install .`, "
            "also runs on newer ones.".format(*OLDEST, *NEWEST, *sys.version_info[:2])
        )


def enter_venv() -> int:
    """Make .venv if it is missing or broken, and run this file again inside it."""
    python = VENV / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    # The pip script is the last thing that `venv` installs.
    has_pip = shutil.which("pip", path=str(python.parent))
    is_suitable = f"import pip, sys; assert {OLDEST} <= sys.version_info[:2] <= {NEWEST}"
    if not (has_pip and succeeds(python, "-c", is_suitable)):
        require_suitable_python()
        print("Creating .venv", flush=True)
        if subprocess.call([sys.executable, "-m", "venv", "--clear", str(VENV)]):
            sys.exit("error: could not create .venv. On Debian and Ubuntu, install python3-venv.")
    return subprocess.call([str(python), __file__, "--active"])


def install() -> None:
    """Bring the running interpreter's environment up to the pins."""
    require_suitable_python()
    stamp = Path(sys.prefix) / "isac_lib.stamp"
    inputs = [(ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml")]
    # The editable install points at this folder, so a moved or copied checkout is set up again.
    wanted = hashlib.sha256(b"".join([*inputs, bytes(ROOT)])).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    stamp.write_text("unfinished")
    packages = Path(sysconfig.get_path("purelib"))
    if Path(sys.prefix).resolve() == VENV.resolve():
        # pip takes a package that it was unpacking when interrupted for an installed one.
        for record in packages.glob("*.dist-info"):
            if not (record / "INSTALLER").exists():
                shutil.rmtree(record)
    print("Installing the pinned packages, which takes about a minute", flush=True)
    # The pins are complete, so there is nothing to resolve; Python compiles what it imports.
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]
    for arguments in (["-r", "requirements.txt"], ["--no-build-isolation", "-e", "."]):
        if subprocess.call([*pip, "--disable-pip-version-check", *arguments], cwd=ROOT):
            sys.exit("error: pip failed; see above. The next run takes up the set-up again.")
    # From Python 3.12 on, compiling this package warns, which would end up in a notebook's output.
    succeeds(sys.executable, "-m", "compileall", packages / "sdpap")
    stamp.write_text(wanted)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--active", action="store_true", help="install into this Python instead")
    try:
        if parser.parse_args().active:
            install()
        else:
            sys.exit(enter_venv())
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
