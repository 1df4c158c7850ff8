"""Chromium, which can reach nothing but loopback."""

import time

from tests.rig import need

LOOPBACK_ONLY = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


def launch(playwright, *flags):
    """Start the system's Chromium, with further flags."""
    args = [*LOOPBACK_ONLY, *flags]
    return playwright.chromium.launch(executable_path=need("chromium"), args=args)


def with_logs(page):
    """Give the page the lists `errors`, from its console, and `requested`, of every URL fetched."""
    page.errors, page.requested = [], []
    page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.requested.append(request.url))
    return page


class Finger:
    """Presses the tap page's button. Events are stamped as the system would, but ahead of time."""

    def __init__(self, page):
        self.page, self.began = page, time.time()
        self.devtools = page.context.new_cdp_session(page)
        box = page.locator("#tap").bounding_box()
        self.place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}

    def tap(self, *times):
        """Touch the button at each of these seconds since the finger was made."""
        for t in times:
            for kind, points, late in (("touchStart", [self.place], 0), ("touchEnd", [], t % 0.2)):
                event = {"type": kind, "touchPoints": points, "timestamp": self.began + t + late}
                self.devtools.send("Input.dispatchTouchEvent", event)

    def space(self, *times):
        """Press and hold the space bar at each of these seconds since the finger was made."""
        for t in times:
            for kind, held in (("keyDown", False), ("keyDown", True), ("keyUp", False)):
                key = {"type": kind, "key": " ", "code": "Space", "text": " ", "autoRepeat": held}
                self.devtools.send("Input.dispatchKeyEvent", {**key, "timestamp": self.began + t})
