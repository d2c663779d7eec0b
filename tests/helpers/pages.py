"""A run with a dashboard, and a real browser to look at it."""

import contextlib
import http.client
import json
import os
import re
import shutil
import subprocess
import time
from urllib.parse import urlsplit

from support import COMMAND, ROOT

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync --window-size=1360,1000"
)


def open_browser():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given a driver, Selenium downloads none.
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


@contextlib.contextmanager
def live(*arguments, flags=("--dashboard",)):
    command = [*COMMAND, "run", *map(str, arguments), *flags]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            run.url = next(line.split()[1] for line in run.stderr if line.startswith("dashboard:"))
            yield run
        finally:
            run.terminate()


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def text(browser, selector):
    return browser.execute_script("return document.querySelector(arguments[0]).textContent", selector)


def number(browser, selector):
    return float(text(browser, selector).replace(",", "").replace("−", "-").replace("–", "nan"))


def drawing(browser, name):
    return browser.execute_script("return document.getElementById(arguments[0]).toDataURL()", name)


def request(url, method, path, body=None, headers=None):
    with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
        connection.request(method, path, body, headers or {})
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers


def embedded(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
