"""Screenshots of every tab: `python docs/screenshots.py DATABASE FOLDER [COLUMNS ROWS]`."""

import asyncio
import re
import sys
from pathlib import Path

from gravdb import Database
from tui.app import GravdbApp


async def shoot(path: str, folder: Path, size: tuple[int, ...]) -> None:
    app = GravdbApp(Database(path))
    async with app.run_test(size=(size[0], size[1])) as pilot:
        for keys in ("1", "2", "3", "h", "4", "x", "5", "6", "?", "7"):
            await pilot.press(keys)
            await pilot.pause(2)
            name = type(app.pane).__name__.lower() + ("" if keys.isdigit() else "-dialog")
            without_web_fonts = re.sub(r"(?s)@font-face \{.*?\}", "", app.export_screenshot())
            (folder / f"{name}.svg").write_text(without_web_fonts, encoding="utf-8")
            if not keys.isdigit():
                await pilot.press("escape")


if __name__ == "__main__":
    asyncio.run(shoot(sys.argv[1], Path(sys.argv[2]), tuple(map(int, sys.argv[3:])) or (110, 34)))
