"""Start `gravdb tui` in a terminal, wait for the demo's log on its screen, and quit."""

import os
import pty
import select
import subprocess
import sys

ours, theirs = pty.openpty()
environment = os.environ | {"TERM": "xterm-256color", "COLUMNS": "120", "LINES": "40"}
program = subprocess.Popen(
    sys.argv[1:], stdin=theirs, stdout=theirs, stderr=theirs, env=environment
)
screen = b""
while b"import observations" not in screen:
    if not select.select([ours], [], [], 60)[0]:
        program.kill()
        sys.exit(f"The first screen did not come:\n{screen[-2000:].decode(errors='replace')}")
    screen += os.read(ours, 65536)
os.write(ours, b"q")
while select.select([ours], [], [], 2)[0]:
    os.read(ours, 65536)
sys.exit(program.wait(30))
