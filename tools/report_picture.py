"""Remake docs/images/report.png from the demo's report: python tools/report_picture.py

Needs Chromium on the PATH, and Pillow.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

OUTPUT = Path(__file__).resolve().parents[1] / "docs" / "images" / "report.png"
WIDTH_PX, TALLEST_PX, MARGIN_PX = 960, 2000, 14
# The picture is an excerpt: the answer, the presets and the second and third days.
EXCERPT_STYLE = """<style>
section:not(#answer, #presets, #days), nav, footer, .note,
#days figure:not(:nth-of-type(2), :nth-of-type(3)) { display: none; }
</style>"""


def screenshot(page: Path, picture: Path) -> None:
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or sys.exit("Chromium is not installed")
    # Chromium will not start its sandbox as root. The page is our own, and has no script.
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    options = ["--headless", "--hide-scrollbars", "--disable-lcd-text", "--disable-background-networking", *as_root]
    places = [f"--user-data-dir={page.parent / 'profile'}", f"--screenshot={picture}", page.as_uri()]
    command = [browser, *options, f"--window-size={WIDTH_PX},{TALLEST_PX}", *places]
    subprocess.run(command, check=True, capture_output=True, timeout=120)


def content_height_px(image: Image.Image) -> int:
    background = image.getpixel((0, 0))
    return next(y for y in reversed(range(image.height)) if image.getpixel((image.width // 2, y)) != background)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        page, picture = Path(folder, "report.html"), Path(folder, "report.png")
        subprocess.run([sys.executable, "-m", "edge.commands.replay", "--demo", "--report", page], check=True)
        page.write_text(page.read_text("utf-8").replace("</head>", f"{EXCERPT_STYLE}</head>"), "utf-8")
        screenshot(page, picture)
        image = Image.open(picture).convert("RGB")
    image = image.crop((0, 0, image.width, content_height_px(image) + MARGIN_PX))
    OUTPUT.parent.mkdir(parents=True, exist_ok=True)
    image.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE).save(OUTPUT, optimize=True)
    print(f"wrote {OUTPUT} ({OUTPUT.stat().st_size / 1000:.0f} kB)")


if __name__ == "__main__":
    main()
