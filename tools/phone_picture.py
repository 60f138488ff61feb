"""Remake docs/images/phone.png from the screenshots of `make test-system`: python tools/phone_picture.py"""

from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
OUTPUT = ROOT / "docs" / "images" / "phone.png"
GAP_PX, GAP_COLOUR = 40, "#3a3d45"


def main() -> None:
    screens = [Image.open(ROOT / "build" / "screenshots" / f"{name}.png") for name in ("calm", "alert", "lost")]
    width, height = screens[0].size
    picture = Image.new("RGB", (len(screens) * (width + GAP_PX) + GAP_PX, height + 2 * GAP_PX), GAP_COLOUR)
    for place, screen in enumerate(screens):
        picture.paste(screen, (GAP_PX + place * (width + GAP_PX), GAP_PX))
    picture.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE).save(OUTPUT, optimize=True)
    print(f"wrote {OUTPUT} ({OUTPUT.stat().st_size / 1000:.0f} kB)")


if __name__ == "__main__":
    main()
