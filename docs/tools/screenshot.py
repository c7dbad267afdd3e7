"""Make docs/images/lab.png. It needs Playwright, and Chromium on the PATH."""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

from cellsim.lab.server import Lab

PICTURE = Path(__file__).parents[1] / "images" / "lab.png"
MOMENT = 0.3
"""The cycle shown, as a share of the run."""


def main() -> None:
    with Lab(port=0).in_background() as lab, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.goto(lab.address)
        page.wait_for_selector("body[data-state=ready]", timeout=300_000)
        page.fill("#position", str(round(MOMENT * int(page.get_attribute("#position", "max") or 0))))
        page.locator("#position").blur()
        page.screenshot(path=PICTURE)


if __name__ == "__main__":
    main()
