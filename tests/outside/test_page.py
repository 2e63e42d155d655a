"""The live page in headless Chromium. With LOCKPOINT_SCREENSHOTS naming a folder, it leaves pictures there."""

import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from playwright.sync_api import expect, sync_playwright

MARKUP = "<img src=x onerror=document.title=1>"
expect.set_options(timeout=60_000)


@pytest.fixture
def served(binary):
    """The URLs of a server and of its page."""
    command = [binary, "--memory", "--port", "0", "--http", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield server.stdout.readline().strip(), server.stderr.readline().split()[-1]
        finally:
            server.terminate()


@pytest.fixture
def page():
    chromium = shutil.which("chromium")
    assert chromium, "this test needs chromium on the PATH"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1180, "height": 700})
        complaints = []
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda message: complaints.append(message.text))
        yield page
        assert not [complaint for complaint in complaints if "ERR_CONNECTION" not in str(complaint)]


def photograph(page, name):
    if folder := os.environ.get("LOCKPOINT_SCREENSHOTS"):
        time.sleep(3)  # Lets the bars of the timeline grow.
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def change(account, amount):
    return f"UPDATE account SET balance = balance {amount} WHERE id = {account}"


def test_a_real_deadlock_and_a_queue_appear_as_they_happen(served, page):
    url, address = served
    page.goto(address)
    expect(page.locator("#transactions")).to_contain_text("No transaction is open")
    photograph(page, "empty")

    with ThreadPoolExecutor() as threads, psycopg.connect(url) as holder:
        victim, writer, reader = (psycopg.connect(url) for _ in range(3))
        holder.execute("CREATE TABLE account (id int PRIMARY KEY, balance int)")
        holder.execute("INSERT INTO account VALUES (1, 100), (2, 100)")
        holder.commit()
        holder.execute(change(1, "- 10"))
        victim.execute(change(2, "- 25"))
        waiting = threads.submit(holder.execute, change(2, "+ 10"))
        expect(page.locator("#queues")).to_contain_text('key (2) of "account"')
        photograph(page, "waiting")
        with pytest.raises(psycopg.errors.DeadlockDetected):
            victim.execute(change(1, "+ 25"))
        waiting.result()
        expect(page.locator("#deadlocks")).to_contain_text("was aborted")
        expect(page.locator("#deadlocks code")).to_have_text([change(1, "+ 25"), change(2, "+ 10")])
        expect(page.locator("#hot")).to_contain_text('key (2) of "account"')

        threads.submit(lambda: (writer.execute(change(1, "- 5")), writer.commit()))
        expect(page.locator("#graph .edge")).to_have_count(1)
        threads.submit(reader.execute, "SELECT balance FROM account WHERE id = 1")
        expect(page.locator("#graph .edge")).to_have_count(3)
        expect(page.locator("#timeline .bar")).to_have_count(3)
        photograph(page, "busy")

        holder.execute(f"SELECT '{MARKUP}'")
        expect(page.locator("#transactions")).to_contain_text(MARKUP)
        assert (page.locator("img").count(), page.title()) == (0, "Lockpoint")
