"""Text for the user's shell: commands to paste, and the arguments of a Windows batch file."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

_PLAIN_IN_CMD = re.compile(r"[\w+\-./\\:@~]+")


def quoted(argument: str) -> str:
    """One argument of a printed command. Both cmd.exe and PowerShell take double quotes."""
    return _quoted_for_cmd(argument) if sys.platform == "win32" else shlex.quote(argument)


def is_batch_file(program: str) -> bool:
    return sys.platform == "win32" and program.lower().endswith((".bat", ".cmd"))


def batch_call(command: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The command line and environment that give a batch file its arguments as text.

    Windows runs a batch file through cmd.exe, which has no way to escape a % on its command line. So each
    argument travels in a variable: cmd.exe expands that once, and does not look at the result again.
    """
    if any("\n" in word or "\r" in word for word in command):
        raise OSError("a batch file cannot take an argument with a line break. Put the text in a template")
    if any("%" in word for word in command) and not _expands_once():
        raise OSError("this cmd.exe would change the % in an argument. Put the text in a template")
    return _call(command)


def _expands_once() -> bool:
    """Whether this cmd.exe does as Microsoft's. Wine's looks at the result again."""
    import subprocess
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        (probe := Path(folder, "probe.bat")).write_text("@echo %1")
        line, environment = _call([str(probe), "%OS%"])
        done = subprocess.run(line, env=environment, stdin=subprocess.DEVNULL, capture_output=True)
    return b"%OS%" in done.stdout


def _call(command: Sequence[str]) -> tuple[str, dict[str, str]]:
    words = {f"DESIGNOPT_WORD_{number}": _quoted_for_cmd(word) for number, word in enumerate(command)}
    line = " ".join(f"%{name}%" for name in words)
    return f'"{os.environ.get("COMSPEC", "cmd.exe")}" /d /v:off /s /c "{line}"', {**os.environ, **words}


def _quoted_for_cmd(text: str) -> str:
    return text if _PLAIN_IN_CMD.fullmatch(text) else '"' + text.replace('"', '""') + '"'
